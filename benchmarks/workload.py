"""One warm run of a case: `python -m benchmarks.workload CASE [KEY=VALUE]...` prints its summary as JSON."""

import json
import sys

import parfem  # isort: skip  (it limits the threads)
from mpi4py import MPI

# A tiny run of the same kind loads the kernels first.
SMALL = {
    "block": ["mesh.box.cells=[2, 2, 2]", "mesh.refine=2"],
    "fichera": ["adapt.max_dofs=4000"],
    "part": [],
    "bracket": ["adapt.max_cycles=2"],
    "bearing_block": [
        "steps.count=1",
        "adapt.max_level=1",
        "adapt.marking=fraction",
        "adapt.fraction=0.001",
        "boundary.1.ux=1e-5",
    ],
}

if __name__ == "__main__":
    name, *overrides = sys.argv[1:]
    path = f"benchmarks/cases/{name}.toml" if name in ("block", "fichera", "part") else f"examples/{name}/{name}.toml"
    parfem.run(path, overrides=[*overrides, *SMALL[name]])
    summary = parfem.run(path, overrides=overrides).summary
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summary))
