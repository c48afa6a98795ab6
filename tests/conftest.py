import pytest
from hypothesis import HealthCheck, settings

import parfem  # noqa: F401  (it limits the threads before numpy loads)
from tests.support.pool import Pool
from tests.support.verification import Comparisons

COMPARISONS = Comparisons()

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
def published():
    """Compares a result with a reference, for the test and for docs/verification.md."""
    return COMPARISONS.compare


def pytest_addoption(parser):
    parser.addoption("--verification-page", help="write the comparisons with published values to this file")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "published" in item.fixturenames:
            item.add_marker("published")


def pytest_sessionfinish(session, exitstatus):
    if (page := session.config.getoption("--verification-page")) and exitstatus == 0:
        COMPARISONS.write(page)
