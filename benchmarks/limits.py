"""From a CAD file to a limit load, beside Gmsh and CalculiX, as whole processes."""

import sys

from benchmarks.measuring import medians, print_headline, print_table, report_of, whole_process


def ours():
    report = whole_process("steel_bracket")
    assert report["status"] == report["failure"]["state"] == "converged"
    return {"time": report["time"], "dofs": report["cycles"][-1]["dofs"], "limit": report["failure"]["factor"]}


def calculix():
    report = report_of(
        [sys.executable, "benchmarks/peers/calculix_limit.py", "examples/cad_bracket/bracket.step", 16, 4]
    )
    return report | {"time": report["wall"]}


if __name__ == "__main__":
    ours()  # compiles the kernels
    own, other = medians(ours, calculix, repeats=1)
    columns = [("limit", ".2f"), ("dofs", ","), ("time", ".1f")]
    both = (" / ".join(format(side[key], form) for side in (own, other)) for key, form in columns)
    print_table(
        ["Workload", "Load factor, parfem / CalculiX", "Unknowns at the end", "Seconds", "Lead"],
        [["`steel_bracket`", *both, f"**{other['time'] / own['time']:.1f}x**"]],
    )
    print_headline(
        "From a bracket's CAD file to the load at which it collapses, within 3%",
        f"{own['time']:.1f} s, where Gmsh and CalculiX take {other['time']:.1f} s on one mesh",
    )
