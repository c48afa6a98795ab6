#!/usr/bin/env bash
# Runs the tests with each dependency at its lower bound in pyproject.toml. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environments.sh

# MPI, PETSc and numpy are the system's, which on Debian 12 are at their bounds.
oldest=$(.venv/bin/python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
extras = project["optional-dependencies"]
wanted = project["dependencies"] + extras["cad"] + extras["exodus"]
print(*(name.replace(">=", "==") for name in wanted if not name.startswith(("petsc4py", "mpi4py", "numpy"))))')
system_environment .venv-oldest
install_into .venv-oldest --only-binary :all: $oldest --editable '.[dev]'
NUMBA_CACHE_DIR=$PWD/.venv-oldest/kernels .venv-oldest/bin/python -m pytest -q "$@"
