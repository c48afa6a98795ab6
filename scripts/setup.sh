#!/usr/bin/env bash
# Builds .venv on Debian 12 or 13: MPI and PETSc from the system's packages, the rest from pip.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system_packages.sh

# The libraries after OpenBLAS are Gmsh's.
install_system_packages python3-petsc4py python3-mpi4py python3-venv openmpi-bin libopenblas0-serial \
    libglu1-mesa libxcursor1 libxinerama1 libxft2

# The python3 on PATH may not be the one that the system's petsc4py was built for.
/usr/bin/python3 -m venv --system-site-packages .venv

# Without PETSc's development package, Debian's petsc4py is not on the module path.
site_packages=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
ls -d /usr/lib/petscdir/petsc3.*/*-real/lib/python3/dist-packages | sort -V | tail -n 1 > "$site_packages/petsc.pth"

# petsc4py is compiled against the system's numpy, so pip must not replace it.
numpy_version=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)')
.venv/bin/python -m pip install --quiet --disable-pip-version-check "numpy==$numpy_version" --editable '.[cad,exodus,dev]'
