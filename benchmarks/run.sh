#!/usr/bin/env bash
# Installs the peers in environments of their own, runs the named benchmarks or all, and updates their tables in docs/.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/environments.sh
recent_environment .venv-dolfinx dolfinx-solver-real meshio
recent_environment .venv-ngsolve ngsolve numpy
.venv/bin/python -m benchmarks.publish "$@"
