"""The bearing block against the uniform mesh of its finest size, and on one and two ranks."""

from benchmarks.measuring import on_ranks, print_table, seconds_in

UNIFORM = ["steps.count=40", "mesh.refine=2", "adapt.estimator=none", "adapt.max_cycles=1", "adapt.coarsen=false"]
PAST_THE_PEAK = ["adapt.max_level=3", "steps.count=16", 'boundary.1.ux="2.4e-5*t"']
RUNS = {
    "2 levels, adaptive, 2 ranks": (2, ["adapt.max_level=2", "steps.count=40"]),
    "2 levels, uniform, 2 ranks": (2, UNIFORM),
    "3 levels, 16 steps, 1 rank": (1, PAST_THE_PEAK),
    "3 levels, 16 steps, 2 ranks": (2, PAST_THE_PEAK),
}


def main():
    rows = []
    for name, (ranks, overrides) in RUNS.items():
        cycles = on_ranks(ranks, "workload", "bearing_block", "output.fields=none", *overrides)["cycles"]
        phases = [
            f"{seconds_in(cycles, *names):.1f}"
            for names in [(), ["solve"], ["space", "assemble"], ["estimate"], ["adapt"]]
        ]
        peak = max(cycle["reactions"]["bore"][0] for cycle in cycles)
        rows.append(
            [
                name,
                f"{max(c['cells'] for c in cycles):,}",
                f"{peak:.4f}",
                f"{1e6 * cycles[-1]['dissipation']:.2f}",
                *phases,
            ]
        )
    print_table(
        ["Run", "Most cells", "Peak, N", "Dissipation, µJ", "Seconds", "Solve", "Assemble", "Estimate", "Adapt"], rows
    )


if __name__ == "__main__":
    main()
