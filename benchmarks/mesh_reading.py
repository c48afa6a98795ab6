"""Shows that reading a mesh takes time and memory in proportion to its cells: python benchmarks/mesh_reading.py

Each text file holds a cube of hexahedra with a set of all cells and a set of facets. A fresh process reads it, checks
included. Memory is the growth of that process's peak resident size (Linux only).
"""

import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from parfem.io.readers import read_mesh

CELLS_PER_SIDE = (50, 79, 100)


def cube(n):
    """The points, the cells and the facets of the bottom, with nodes counted from 1."""
    z, y, x = np.indices((n + 1,) * 3).reshape(3, -1)
    square = np.array([0, 1, n + 2, n + 1])
    cells = 1 + np.flatnonzero((x < n) & (y < n) & (z < n))[:, None] + np.r_[square, square + (n + 1) ** 2]
    return np.c_[x, y, z] * np.pi / n, cells, cells[: n * n, :4]


def write_rows(file, header, row_format, rows, first_label=1):
    file.write(header + "\n")
    np.savetxt(file, np.c_[first_label + np.arange(len(rows)), rows], row_format)


def write_gmsh41(file, points, cells, facets):
    nodes, elements = len(points), len(cells) + len(facets)
    file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n")
    file.write("$Entities\n0 0 1 1\n1 0 0 0 4 4 0 1 2 0\n1 0 0 0 4 4 4 1 1 0\n$EndEntities\n")
    write_rows(file, f"$Nodes\n1 {nodes} 1 {nodes}\n3 1 0 {nodes}", "%d", points[:, :0])
    np.savetxt(file, points, "%.16g")
    write_rows(file, f"$EndNodes\n$Elements\n2 {elements} 1 {elements}\n3 1 5 {len(cells)}", "%d", cells)
    write_rows(file, f"2 1 3 {len(facets)}", "%d", facets, len(cells) + 1)
    file.write("$EndElements\n")


def write_gmsh22(file, points, cells, facets):
    write_rows(file, f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}", "%d" + " %.16g" * 3, points)
    write_rows(file, f"$EndNodes\n$Elements\n{len(cells) + len(facets)}", "%d 5 2 1 1" + " %d" * 8, cells)
    write_rows(file, "", "%d 3 2 2 1" + " %d" * 4, facets, len(cells) + 1)
    file.write("$EndElements\n")


def write_abaqus(file, points, cells, facets):
    write_rows(file, "*NODE", "%d" + ", %.16g" * 3, points)
    write_rows(file, "*ELEMENT, TYPE=C3D8, ELSET=all", "%d" + ", %d" * 8, cells)
    write_rows(file, "*SURFACE, NAME=bottom", "%d, S1", facets[:, :0])


def peak_bytes():
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(path):
    before, start = peak_bytes(), time.process_time()
    mesh = read_mesh(path)
    return time.process_time() - start, peak_bytes() - before, [len(each.members) for each in mesh.sets]


def main():
    print("| File | Cells | File MB | CPU seconds | Peak MB | Time per cell | Memory per cell |")
    print("|---|---|---|---|---|---|---|")
    formats = [("Gmsh 4.1", ".msh", write_gmsh41), ("Gmsh 2.2", ".msh", write_gmsh22), ("Abaqus", ".inp", write_abaqus)]
    for title, suffix, write in formats:
        per_cell = []
        for n in CELLS_PER_SIDE:
            with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                path = Path(folder, f"cube{suffix}")
                with path.open("w") as file:
                    write(file, *cube(n))
                seconds, memory, set_sizes = fresh.submit(measure, path).result()
                megabytes = path.stat().st_size / 1e6
            assert set_sizes == [n**3, n**2]
            per_cell.append(np.array([seconds, memory]) / n**3)
            time_ratio, memory_ratio = per_cell[-1] / per_cell[0]
            print(
                f"| {title} | {n**3:,} | {megabytes:.0f} | {seconds:.2f} | {memory / 1e6:.0f} "
                f"| {time_ratio:.2f} | {memory_ratio:.2f} |"
            )


if __name__ == "__main__":
    main()
