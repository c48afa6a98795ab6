"""parfem beside deal.II and DOLFINx, on the same work: medians of alternating runs."""

import subprocess
import sys
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measuring import (
    REPOSITORY,
    launcher,
    medians,
    on_ranks,
    print_headline,
    print_table,
    report_of,
    seconds_in,
    twice_at_once,
)

BUILD, PEERS = REPOSITORY / "build", REPOSITORY / "benchmarks/peers"
FICHERA_LIMIT, FICHERA_GOAL = 0.39797, 0.39793
ON_HEXAHEDRA = ["mesh.box.shape=hexahedron", "adapt.max_cycles=8"]
HEADLINES = {
    "`cube`": "Assembly and solve of a refined elastic cube, 824,000 unknowns",
    "`fichera`, hexahedra": "The adaptive loop of diffusion in 3D, to 1%",
}
# The fastest PETSc options that we know for DOLFINx.
TUNING = {
    "block": "-pc_gamg_aggressive_square_graph false -pc_gamg_threshold 0.01",
    "part": "-pc_type cholesky -pc_factor_mat_solver_type mumps",
    "fichera": "-pc_type bjacobi -sub_pc_type icc",
}


def timed(report):
    """Assembly and solve, or for an adaptive run the whole loop up to the goal."""
    if "history" in report:
        _, energies, seconds = np.array(report["history"]).T
        assert energies[-1] >= FICHERA_GOAL, "the run ended before the goal"
        errors = -np.log(FICHERA_LIMIT - np.array([FICHERA_GOAL, *energies]))
        return report | {"time": float(np.exp(np.interp(errors[0], errors[1:], np.log(seconds))))}
    return report | {"time": seconds_in(report.get("cycles", [report]), "assemble", "solve")}


def ours(ranks, name, *overrides):
    report = on_ranks(ranks, "workload", name, *overrides)
    cycles = report["cycles"]
    if name == "fichera":
        ends = [seconds_in(cycles[: n + 1]) - seconds_in([c], "estimate", "output") for n, c in enumerate(cycles)]
        report["history"] = [(cycle["dofs"], cycle["energy"], end) for cycle, end in zip(cycles, ends)]
    return timed(report | {"energy": cycles[-1]["energy"]})


def dolfinx(ranks, name, *arguments):
    tools = REPOSITORY / ".venv-dolfinx/bin"
    start = [tools / "mpiexec", "-n", ranks] if ranks > 1 else []
    command = [*start, tools / "python", PEERS / "dolfinx_workloads.py", name, *arguments]
    return timed(report_of(command, PETSC_OPTIONS=TUNING[name]))


def dealii(ranks, name, *arguments):
    report = report_of([*launcher(ranks), BUILD / "dealii/dealii_workloads", name, *arguments])
    return timed(report) if "history" in report else report | {"time": report["seconds"]}


def prepare():
    """Mesh the part, and let every program compile what it needs."""
    BUILD.mkdir(exist_ok=True)
    mesher = "import gmsh; gmsh.initialize(); gmsh.open('benchmarks/cases/part.geo'); gmsh.model.mesh.generate(3)"
    script = f"{mesher}; gmsh.write('build/part.msh')"
    subprocess.run([sys.executable, "-c", script], cwd=REPOSITORY, check=True, capture_output=True)
    dolfinx(1, "block", 2), dolfinx(1, "part", BUILD / "part.msh", 2), dolfinx(1, "fichera", 2, 1.5e5)


def plot(reports):
    figure = Figure((5.5, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="seconds", ylabel="error in the energy norm", title="fichera, one rank")
    for name, report in reports.items():
        _, energies, seconds = np.array(report["history"]).T
        axes.loglog(seconds, np.sqrt(1 - energies / FICHERA_LIMIT), "o-", label=name, markersize=3)
    axes.axhline(0.01, color="grey", linestyle=":")
    axes.legend()
    figure.savefig(REPOSITORY / "docs/images/fichera.png", dpi=110)


def beside_peers():
    workloads = [
        ("`cube`", ["cube"], "deal.II", dealii, [3]),
        ("`block`", ["block"], "DOLFINx", dolfinx, [48]),
        ("`part`", ["part"], "DOLFINx", dolfinx, [BUILD / "part.msh", 2]),
        ("`fichera`, tetrahedra", ["fichera"], "DOLFINx", dolfinx, [2, 1.5e5]),
        ("`fichera`, hexahedra", ["fichera", *ON_HEXAHEDRA], "deal.II", dealii, [1.2e5]),
    ]
    rows, scaling, histories = [], [], {}
    for label, case, peer, program, arguments in workloads:
        sides = [
            side
            for ranks in (1, 2)
            for side in (partial(ours, ranks, *case), partial(program, ranks, case[0], *arguments))
        ]
        *reports, shared = medians(*sides, partial(twice_at_once, partial(ours, 1, *case)))
        for ranks, own, other in [(1, *reports[:2]), (2, *reports[2:])]:
            if "history" not in own:
                assert np.isclose(own["energy"], other.get("energy") or other["compliance"], rtol=1e-7), "they differ"
            lead, memory = other["time"] / own["time"], f"{own['megabytes']:.0f} / {other['megabytes']:.0f}"
            rows.append([label, peer, ranks, f"{own['time']:.2f}", f"{other['time']:.2f}", f"**{lead:.1f}x**", memory])
        if label in HEADLINES:
            own, other = reports[:2]
            times = f"{own['time']:.1f} s in {own['megabytes']:.0f} MB, where {peer} takes {other['time']:.1f} s"
            print_headline(HEADLINES[label], f"{times} in {other['megabytes']:.0f} MB")
        speed_up, limit = reports[0]["time"] / reports[2]["time"], 2 * reports[0]["time"] / shared["time"]
        scaling.append([label, f"{speed_up:.2f}", f"{limit:.2f}", f"{speed_up / limit:.0%}"])
        if "history" in reports[0]:
            histories |= {f"parfem, {label.rpartition(' ')[2]}": reports[0], peer: reports[1]}
    plot(histories)
    print_table(["Workload", "Peer", "Ranks", "parfem, s", "Peer, s", "Lead", "Peak MB a rank, parfem / peer"], rows)
    print_table(["Workload", "Speed-up on 2 ranks", "That of two separate runs", "Share"], scaling)


if __name__ == "__main__":
    prepare()
    beside_peers()
