from functools import cache

import pytest

from tests.study import runs


@pytest.fixture(scope="session")
def unbroken(mpi, tmp_path_factory):
    """Gives the output folder of a case that has run on one rank without a break."""

    @cache
    def folder_of(case, *overrides):
        output = tmp_path_factory.mktemp("unbroken")
        mpi(1, runs.run, case, output, *overrides)
        return output

    return folder_of
