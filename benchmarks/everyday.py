"""Everyday runs beside the last release, and ten load cases beside one."""

import subprocess
import sys
from functools import partial

from benchmarks.measuring import REPEATS, REPOSITORY, medians, print_table, seconds_in, whole_process

RELEASE, UNPACKED = "992bbf2", REPOSITORY / "build/992bbf2"
# The ranks, the runs of each side, and what makes a short run that compiles the kernels.
WORKLOADS = {
    "tiny": (1, 5 * REPEATS, []),
    "fichera": (1, REPEATS, ["adapt.max_cycles=6"]),
}
SHAFT_LOADS = [
    "{at = [-80, 10, 10], displacement = [0, 0, 0]}",
    '{at = [80, 7, 7], name = "pull", traction = [100, 0, 0]}',
    '{at = [80, 7, 7], name = "shear", traction = [0, 3, 0]}',
    '{at = [80, 7, 7], name = "torque", moment = [1e5, 0, 0]}',
]


def beside_the_release(workloads):
    if not UNPACKED.exists():
        unpack = f"mkdir -p build && git archive --prefix={RELEASE}/ {RELEASE} parfem | tar -x -C build"
        subprocess.run(unpack, shell=True, cwd=REPOSITORY, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", "parfem", UNPACKED], cwd=REPOSITORY, check=True)
    rows = []
    for name, (ranks, repeats, brief) in workloads.items():
        sides = [partial(whole_process, name, package=package, ranks=ranks) for package in (REPOSITORY, UNPACKED)]
        for side in sides:
            side(*brief)
        now, before = (report["time"] for report in medians(*sides, repeats=repeats))
        rows.append([f"`{name}`", ranks, f"{now:.2f}", f"{before:.2f}", f"**{before / now:.2f}x**"])
    print_table(["Workload", "Ranks", "Seconds", f"At commit {RELEASE}", "Lead"], rows)


def load_cases(count, goal):
    factors = (f"pull = {1 - n / 20}, shear = {(-1) ** n * (1 - n / 10)}, torque = {1 - n % 3}" for n in range(count))
    cases = ", ".join(f'{{name = "case {n}", factors = {{{each}}}}}' for n, each in enumerate(factors))
    return whole_process("shaft", f"boundary=[{', '.join(SHAFT_LOADS)}]", f"load_case=[{cases}]", f"adapt={goal}")


def ten_beside_one():
    rows = []
    for title, goal in {
        "The peak, to 2%": '{goal = "peak", tolerance = 0.02}',
        "Energy, to 3%": "{tolerance = 0.03}",
    }.items():
        one, ten = medians(partial(load_cases, 1, goal), partial(load_cases, 10, goal), repeats=1)
        unknowns = " / ".join(f"{report['cycles'][-1]['dofs']:,}" for report in (one, ten))
        in_loop = seconds_in(ten["cycles"]) / seconds_in(one["cycles"])
        times = f"{one['time']:.1f} / {ten['time']:.1f}", f"**{ten['time'] / one['time']:.1f}**", f"{in_loop:.1f}"
        rows.append([title, unknowns, *times])
    print_table(
        ["Goal on `shaft`", "Unknowns, one / ten load cases", "Seconds", "Ten over one", "The same in the loop"], rows
    )


if __name__ == "__main__":
    beside_the_release(WORKLOADS)
    ten_beside_one()
