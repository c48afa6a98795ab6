"""Refusing meshes that cannot fit, before they are built."""

import os
from collections import Counter

from mpi4py import MPI

from parfem.parallel import host
from parfem.parallel.errors import InputError

# Local numbers are 32-bit, and a leaf has up to 27 nodes.
MOST_CELLS_ON_A_RANK = (2**31 - 1) // 27
# The least that a leaf costs in a solve: itself, its numbering and its fraction of a scalar matrix.
BYTES_PER_CELL = 400


def most_cells(comm: MPI.Intracomm) -> float:
    """That `require_room` allows. Collective."""
    return comm.size * min(MOST_CELLS_ON_A_RANK, comm.allreduce(_memory_of_rank(comm), MPI.MIN) / BYTES_PER_CELL)


def require_room(
    comm: MPI.Intracomm, cells: int, cure: str = "use fewer cells or less refinement, or run on more nodes"
) -> None:
    """Refuse a mesh of this many cells in all if the memory or the index width cannot hold it. Collective."""
    ranks = comm.size
    size = f"{cells:.3g}" if cells < 1e300 else "over 1e300"
    if cells > ranks * MOST_CELLS_ON_A_RANK:
        raise InputError(
            f"{size} cells are more than {ranks} rank(s) can number, at {MOST_CELLS_ON_A_RANK:,} each; {cure}"
        )
    # Small meshes always fit, and skip the communication.
    if cells * BYTES_PER_CELL > ranks * 2**28:
        available = ranks * comm.allreduce(_memory_of_rank(comm), MPI.MIN)
        if cells * BYTES_PER_CELL > available:
            raise InputError(
                f"{size} cells need at least {cells * BYTES_PER_CELL / 1e9:.3g} GB, and the job has "
                f"{available / 1e9:.3g} GB; {cure}"
            )


def _memory_of_rank(comm: MPI.Intracomm) -> float:
    """Its even share of the node's memory, or of a control group's if that is less. Collective."""
    limits, node = host.memory_limits(), comm.Split_type(MPI.COMM_TYPE_SHARED)
    groups_of_ranks = node.allgather(list(limits))
    node.Free()
    members = Counter(group for groups in groups_of_ranks for group in groups)
    return min([_memory_of_node() / len(groups_of_ranks), *(limits[group] / members[group] for group in limits)])


def _memory_of_node() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
