"""From an assembly's CAD file to its answer, beside Gmsh and CalculiX, as whole processes."""

import sys

from benchmarks.measuring import print_headline, print_table, report_of, whole_process

# CalculiX's cells to the circle and largest sizes: about as coarse as Gmsh meshes these parts, and the next finer.
MESHES = {"bolted_flange": [(8, 14), (12, 10)], "pinned_lug": [(12, 8), (16, 6)]}
GOALS = {"bolted_flange": "opening", "pinned_lug": "limit load"}
TITLES = {"bolt": "bolt force, N", "opening": "opening, mm", "limit": "load factor"}


def ours(name):
    report = whole_process(name, "output.fields=none")
    last = report["cycles"][-1]
    assert report["status"] == "converged"
    if "failure" in report:
        return {"limit": report["failure"]["factor"], "dofs": last["dofs"], "time": report["time"]}
    values = {"bolt": last["bolts"]["m16"]["force"], "opening": last["probes"]["bore"]}
    return values | {"dofs": last["dofs"], "time": report["time"]}


def calculix(name, fineness):
    report = report_of([sys.executable, "benchmarks/peers/calculix_assemblies.py", name, *fineness])
    return report | {"time": report["wall"] - report["untimed"]}


def rows(name):
    ours(name)  # compiles the kernels
    own, coarse, finer = ours(name), *(calculix(name, each) for each in MESHES[name])
    times = f"{own['time']:.1f} s, where Gmsh and CalculiX take {finer['time']:.1f} s to be about as accurate"
    print_headline(f"From the CAD file of a {name.replace('_', ' ')} to its {GOALS[name]}", times)
    for key in (key for key in TITLES if key in own):
        yield [
            f"`{name}`",
            TITLES[key],
            *(f"{side[key]:.{5 if key == 'bolt' else 4}g}" for side in (own, coarse, finer)),
        ]
    yield ["", "unknowns", *(f"{side['dofs']:,}" for side in (own, coarse, finer))]
    yield ["", "seconds", *(f"{side['time']:.1f}" for side in (own, coarse, finer))]
    yield ["", "lead", "", *(f"**{side['time'] / own['time']:.1f}x**" for side in (coarse, finer))]


if __name__ == "__main__":
    header = ["Workload", "", "parfem", "CalculiX, coarse", "CalculiX, finer"]
    print_table(header, [row for name in MESHES for row in rows(name)])
