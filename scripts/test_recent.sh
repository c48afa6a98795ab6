#!/usr/bin/env bash
# Runs the tests on a recent PETSc with MPICH and numpy 2, as if it had neither MUMPS nor hypre. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environments.sh

# DOLFINx's wheel is only a source of PETSc and MPI here. It holds petsc4py, which pip would otherwise compile.
others=$(.venv/bin/python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
wanted = sum(project["optional-dependencies"].values(), project["dependencies"])
print(*(name for name in wanted if not name.startswith(("petsc4py", "mpi4py", "fenics-basix"))))')
recent_environment .venv-recent dolfinx-solver-real $others
.venv-recent/bin/python -m pip install --quiet --disable-pip-version-check --no-deps --editable .

# Its petsc4py does not find its MPI unaided.
export LD_LIBRARY_PATH=$PWD/.venv-recent/lib
export PATH=$PWD/.venv-recent/bin:$PATH PETSC_OPTIONS=${PETSC_OPTIONS--parfem_without mumps,hypre}
python -m pytest -q "$@"
