#!/usr/bin/env bash
# Installs a wheel, then the last commit from git, and runs the main example from each outside the checkout.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" clone
"$checkout/.venv/bin/python" -m pip wheel --quiet --disable-pip-version-check --no-deps --wheel-dir wheels ./clone
rm -rf clone
source "$checkout/scripts/environments.sh"
system_environment environment

for source in wheels/parfem-*.whl "git+file://$checkout"; do
    install_into environment "$source"
    environment/bin/parfem example bracket
    mpirun --oversubscribe -n 2 environment/bin/parfem run bracket/bracket.toml
    grep -q '"status": "converged"' bracket-results/summary.json
    environment/bin/parfem job bracket/bracket.toml --kind requeue > job.sbatch
    grep -q '^#SBATCH' job.sbatch
    ls environment/lib/*/site-packages/parfem/py.typed environment/lib/*/site-packages/parfem-*.dist-info/licenses/LICENSE
    environment/bin/python -m pip uninstall --quiet --yes parfem
    rm -r bracket bracket-results
done
echo "Both installs work."
