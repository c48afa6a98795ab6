#!/usr/bin/env bash
# Installs the peers in environments of their own, runs the named benchmarks or all, and updates their tables in docs/.
set -euo pipefail
cd "$(dirname "$0")/.."
bash benchmarks/install_peers.sh
.venv/bin/python -m benchmarks.publish "$@"
