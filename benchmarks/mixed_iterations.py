"""The mixed method's iterations on `block`, as the mesh is refined and the solid becomes incompressible."""

from benchmarks.measuring import on_ranks, print_table


def main():
    rows = []
    for levels in (1, 2, 3):
        overrides = ["physics.method=mixed", "mesh.box.cells=[7, 7, 7]", f"mesh.refine={levels}"]
        cycles = [
            on_ranks(2, "workload", "block", *overrides, f"material.0.nu={nu}")["cycles"][0] for nu in (0.3, 0.499, 0.5)
        ]
        rows.append([f"{cycles[0]['dofs']:,}", *(cycle["iterations"] for cycle in cycles)])
    print_table(["Unknowns", "nu = 0.3", "nu = 0.499", "nu = 0.5"], rows)


if __name__ == "__main__":
    main()
