from functools import partial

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


def pytest_configure(config):
    if (page := config.getoption("--verification-page")) and not hasattr(config, "workerinput"):
        config.pluginmanager.register(PageWriter(page, config.rootpath))
