"""Meshing real CAD models, and the share of projection in a run on them."""

import json
import os
import sys
import time
from pathlib import Path

from benchmarks.measuring import REPOSITORY, on_ranks, print_table

MODELS = Path(os.environ.get("CAD_MODELS", REPOSITORY.parent / "shared" / "cad"))


def measure(path):
    """The part hangs by its largest face, under its own weight."""
    import parfem  # isort: skip
    from mpi4py import MPI

    from parfem.case import forest as meshing
    from parfem.io.inspection import inspect_mesh
    from parfem.io.readers import read_mesh
    from parfem.mesh.curved.cad import CadModel

    comm, mesh, report = MPI.COMM_WORLD, None, None
    if comm.rank == 0:
        mesh = read_mesh(path)
        report = inspect_mesh(mesh)
    report, projecting, nearest = comm.bcast(report), [], CadModel.nearest

    def timed(*arguments):
        start = time.perf_counter()
        result = nearest(*arguments)
        projecting.append(time.perf_counter() - start)
        return result

    CadModel.nearest, meshing.read_mesh = timed, lambda *_, **__: mesh
    case = {
        "mesh": {"file": str(path)},
        "physics": {"model": "elasticity", "degree": 2, "body_force": [1e-4] * 3},
        "material": [{"E": 210e3, "nu": 0.3}],
        "boundary": [{"at": max(report["faces"], key=lambda face: face["area"])["at"], "displacement": [0, 0, 0]}],
        "adapt": {"tolerance": 0, "max_cycles": 3},
    }
    start = time.perf_counter()
    last = parfem.run(parfem.Case.from_dict(case)).summary["cycles"][-1]
    share = comm.allreduce(sum(projecting), MPI.MAX) / (time.perf_counter() - start)
    if comm.rank == 0:
        print(json.dumps(report | {"share": share, "last": last}))


def main():
    rows = []
    for model in json.loads((MODELS / "manifest.json").read_text()):
        report = on_ranks(2, "cad", MODELS / model["file"])
        rows.append(
            [
                f"`{model['file']}`",
                f"{len(report['solids'])} of {model['solids']}",
                len(report["faces"]),
                f"{report['cells']:,}",
                f"{abs(report['measure'] / model['volume'] - 1):.4%}",
                f"{report['last']['dofs']:,}",
                f"{report['last']['shape_gap']:.2g}",
                f"{report['share']:.1%}",
            ]
        )
    header = ["Model", "Solids", "Faces", "Cells", "Volume's error", "Unknowns at the end", "`shape_gap`"]
    print_table([*header, "Projection"], rows)


if __name__ == "__main__":
    measure(Path(sys.argv[1])) if len(sys.argv) > 1 else main()
