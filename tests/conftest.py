from collections import Counter
from functools import partial
from itertools import groupby

import pytest
from hypothesis import HealthCheck, settings

import parfem  # noqa: F401  (it limits the threads before numpy loads)
from tests.support.pool import Pool
from tests.support.verification import PageWriter, compare

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def mpi():
    pool = Pool()
    yield pool
    pool.close()


@pytest.fixture
def published(record_property):
    """Compares a result with a reference, for the test and for docs/verification.md."""
    return partial(compare, record_property)


def pytest_addoption(parser):
    parser.addoption("--verification-page", help="renew the rows of the tests that run, in this page")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "published" in item.fixturenames:
            item.add_marker("published")
    for marker, left_out in {"sampled": beyond_a_sample, "once": lambda cases: cases[1:]}.items():
        quick = [item for item in items if item.get_closest_marker(marker) and not item.get_closest_marker("verify")]
        for _, cases in groupby(quick, lambda item: item.function):
            for item in left_out(list(cases)):
                item.add_marker("verify")


def beyond_a_sample(items):
    """All but a few, among which each value of each parameter occurs. One that differs in every case is a result."""
    values = [{(name, repr(value)) for name, value in item.callspec.params.items()} for item in items]
    counts = Counter(name for name, _ in set().union(*values))
    missing = {(name, value) for name, value in set().union(*values) if counts[name] <= max(len(items) // 2, 2)}
    while missing:
        best = max(range(len(items)), key=lambda number: len(values[number] & missing))
        missing -= values.pop(best)
        items.pop(best)
    return items


def pytest_configure(config):
    if (page := config.getoption("--verification-page")) and not hasattr(config, "workerinput"):
        config.pluginmanager.register(PageWriter(page, config.rootpath))
