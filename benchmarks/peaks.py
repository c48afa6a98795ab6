"""From a CAD file to a peak stress that is shown to be within 1%, beside Gmsh and CalculiX, as whole processes."""

import sys
from functools import partial

from benchmarks.measuring import REPEATS, REPOSITORY, medians, print_headline, print_table, report_of, whole_process

# The model, the cells to the circle of CalculiX's meshes, and the runs of each side.
WORKLOADS = {
    "shaft": (REPOSITORY / "benchmarks/cases/shaft.geo", (12, 20, 32), REPEATS),
    "clevis": (REPOSITORY.parent / "shared/cad/bracket.step", (20, 32, 48), REPEATS),
    "knuckle": (REPOSITORY.parent / "shared/cad/knuckle.step", (12, 20, 32), 1),
}


def ours(name):
    report = whole_process(name)
    assert report["status"] == report["cycles"][-1]["peak"]["state"] == "converged"
    return {"time": report["time"], "dofs": report["cycles"][-1]["dofs"], "peak": report["cycles"][-1]["peak"]["value"]}


def calculix(name, model, finenesses):
    report = report_of([sys.executable, "benchmarks/peers/calculix_workloads.py", name, model, *finenesses])
    before, last = report["meshes"][-2:]
    return last | {"time": report["wall"], "change": last["peak"] / before["peak"] - 1}


if __name__ == "__main__":
    rows = []
    ours("shaft")  # compiles the kernels
    for name, (model, finenesses, repeats) in WORKLOADS.items():
        if model.exists():
            own, other = medians(partial(ours, name), partial(calculix, name, model, finenesses), repeats=repeats)
            both = (
                " / ".join(format(side[key], form) for side in (own, other))
                for key, form in [("peak", ".1f"), ("dofs", ","), ("time", ".1f")]
            )
            rows.append([f"`{name}`", *both, f"{other['change']:.1%}", f"**{other['time'] / own['time']:.2f}x**"])
            times = f"{own['time']:.1f} s, where Gmsh and CalculiX take {other['time']:.1f} s on three meshes"
            print_headline(f"From the CAD file of a {name} to its peak stress within 1%", times)
    print_table(
        ["Workload", "Peak, parfem / CalculiX", "Unknowns at the end", "Seconds", "CalculiX's last change", "Lead"],
        rows,
    )
