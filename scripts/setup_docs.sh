#!/usr/bin/env bash
# Builds .venv-docs, which holds the `docs` extra of pyproject.toml without parfem's own dependencies.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system_packages.sh

install_system_packages python3-venv
/usr/bin/python3 -m venv .venv-docs
.venv-docs/bin/python - > .venv-docs/requirements.txt << 'PYTHON'
import tomllib

with open("pyproject.toml", "rb") as file:
    print(*tomllib.load(file)["project"]["optional-dependencies"]["docs"], sep="\n")
PYTHON
.venv-docs/bin/python -m pip install --quiet --disable-pip-version-check --requirement .venv-docs/requirements.txt
