import pytest
from hypothesis import HealthCheck, settings

import parfem  # noqa: F401  (it limits the threads before numpy loads)
from tests.support.pool import Pool

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def mpi():
    pool = Pool()
    yield pool
    pool.close()
