#!/usr/bin/env bash
# Adds to .venv what the tests and linters need. Chromium is for the tests of the pages.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system_packages.sh
source scripts/environments.sh

[[ -e .venv/installed ]] || bash scripts/install.sh
install_system_packages chromium
install_into .venv --editable '.[dev]'
