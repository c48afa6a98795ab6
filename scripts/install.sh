#!/usr/bin/env bash
# Builds .venv on Debian 12 or 13 with what running needs: MPI and PETSc from the system's packages, the rest from pip.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system_packages.sh
source scripts/environments.sh

# The libraries after OpenBLAS are Gmsh's.
install_system_packages python3-petsc4py python3-mpi4py python3-venv openmpi-bin libopenblas0-serial \
    libglu1-mesa libxcursor1 libxinerama1 libxft2

system_environment .venv
install_into .venv --editable .
install_if_offered .venv cad "CAD models and Gmsh scripts"
install_if_offered .venv exodus "Exodus files"
.venv/bin/python -m compileall -q parfem
.venv/bin/parfem compile
