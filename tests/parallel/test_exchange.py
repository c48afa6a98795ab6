import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from parfem.parallel.exchange import deliver
from parfem.parallel.sharing import Sharing

OF_EACH_RANK = st.lists(st.lists(st.integers(0, 12), max_size=9, unique=True), min_size=1, max_size=5)


def delivered(comm, numbers, fan):
    mine = np.array(numbers[comm.rank], np.int64)
    return sorted(deliver(comm, mine % comm.size, np.column_stack([mine, np.full_like(mine, comm.rank)]), fan).tolist())


@settings(max_examples=30)
@given(OF_EACH_RANK, st.sampled_from([2, 3, 8]))
def test_every_row_arrives_once_at_its_rank(mpi, numbers, fan):
    ranks = len(numbers)
    for rank, arrived in enumerate(mpi.all(ranks, delivered, numbers, fan)):
        assert arrived == sorted([n, sender] for sender in range(ranks) for n in numbers[sender] if n % ranks == rank)


def copies(comm, numbers):
    mine = np.array(numbers[comm.rank], np.int64)
    sharing = Sharing.of_keys(comm, np.column_stack([(mine + 2**40) << 8, mine]))
    return sharing.reduce(np.full(len(mine), 1 << comm.rank)).tolist()


@settings(max_examples=30)
@given(OF_EACH_RANK)
def test_sharing_finds_every_copy_of_a_key(mpi, numbers):
    for mine, holders in zip(numbers, mpi.all(len(numbers), copies, numbers)):
        assert holders == [sum(1 << rank for rank, theirs in enumerate(numbers) if n in theirs) for n in mine]
