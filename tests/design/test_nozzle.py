"""The example of a whole design check."""

import pytest

from tests.support import sources
from tests.support.cases import example, summary_of

# From benchmarks/peers/calculix_nozzle.py 0.004: membrane, and with all components bending, in each; then the crotch.
BY_CALCULIX = {
    "test": [108.00, 147.32, 107.70, 144.51, 207.64],
    "design": [74.09, 96.95, 84.24, 113.51, 138.30],
    "operation": [52.44, 77.45, 76.88, 108.26, 55.19],
}


@pytest.mark.verify
def test_calculix_confirms_its_stresses(mpi, published):
    last = mpi(2, summary_of, example("nozzle"), timeout=600)["cycles"][-1]
    for name, theirs in BY_CALCULIX.items():
        entry = last["load_cases"][name]
        ours = [section[key] for section in entry["sections"].values() for key in ("membrane", "all_bending")]
        what = f"The nozzle in `{name}`: two sections, and the crotch"
        published("Design checks", what, theirs, [*ours, entry["probes"]["crotch"]], rel=0.02, source=sources.CALCULIX)
