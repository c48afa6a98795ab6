"""Machined parts drawn by chance: blocks, ribs, bosses, pockets, fillets, chamfers, bores and patterns of holes.

Run as a script with a folder and seeds, it writes SEED.step for each, and its volume in SEED.volume.
"""

import math
import os
import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

SCALES = (1, 300)  # of a part's length


class Part:
    """A plate with features. Lengths are drawn as fractions of the plate's, so the scale changes nothing else."""

    def __init__(self, gmsh, seed):
        self.model, self.occ, self.random = gmsh.model, gmsh.model.occ, np.random.default_rng(seed)
        self.length, self.is_round = self.between(*SCALES), self.random.random() < 0.4
        self.width, self.height = self.size(self.length, 0.3, 1), self.size(self.length, 0.03, 0.4)
        self.occ.addBox(0, 0, 0, self.length, self.width, self.height)

    def between(self, low, high):
        """Each factor of two is as likely as any other."""
        return float(math.exp(self.random.uniform(math.log(low), math.log(high))))

    def size(self, whole, low, high):
        return self.rounded(whole * self.between(low, high))

    def rounded(self, length):
        """Designers like round numbers, which make faces coincide and touch."""
        step = self.length / 40
        return step * round(length / step) if self.is_round and length > step else length

    def place(self):
        return [self.rounded(self.random.uniform(0.1, 0.9) * side) for side in (self.length, self.width)]

    def solids(self):
        return self.occ.getEntities(3)

    def add(self, *tags):
        self.occ.fuse(self.solids()[:1], [(3, tag) for tag in tags])

    def cut(self, *tags):
        self.occ.cut(self.solids()[:1], [(3, tag) for tag in tags])

    def block(self):
        sides = [self.size(self.width, 0.15, 0.6) for _ in range(3)]
        self.add(self.occ.addBox(*self.place(), 0, *sides[:2], self.height + sides[2]))

    def boss(self):
        height = self.height + self.size(self.width, 0.05, 0.5)
        self.add(self.occ.addCylinder(*self.place(), 0, 0, 0, height, self.size(self.width, 0.05, 0.25)))

    def ribs(self):
        count, thickness = self.random.integers(1, 5), self.size(self.width, 0.015, 0.08)
        length, height = self.length * self.random.uniform(0.4, 1), self.size(self.width, 0.1, 0.5)
        tags = []
        for y in self.width * (np.arange(count) + 0.5) / count:
            tags.append(self.occ.addWedge(0, 0, 0, length, height, thickness, ltx=0.2 * length))
            self.occ.rotate([(3, tags[-1])], 0, 0, 0, 1, 0, 0, math.pi / 2)
            self.occ.translate([(3, tags[-1])], 0, y, self.height)
        self.add(*tags)

    def pocket(self):
        sides = [self.size(self.width, 0.1, 0.5) for _ in range(2)]
        self.cut(self.occ.addBox(*self.place(), self.height * self.random.uniform(0.2, 0.8), *sides, self.length))

    def bore(self):
        (x, y), radius = self.place(), self.size(self.width, 0.01, 0.15)
        start = self.height * self.random.choice([-1, 0.5])
        tags = [self.occ.addCylinder(x, y, start, 0, 0, 3 * self.length, radius)]
        if self.random.random() < 0.4:
            tags.append(self.occ.addCone(x, y, 0.7 * self.height, 0, 0, self.height, radius / 2, 3 * radius))
        self.cut(*tags)

    def cross_bore(self):
        x, radius = self.place()[0], self.size(self.height, 0.1, 0.45)
        slant = self.random.choice([0, 0.3]) * self.length
        self.cut(self.occ.addCylinder(x - slant, -self.width, self.height / 2, 2 * slant, 3 * self.width, 0, radius))

    def bolt_circle(self):
        (x, y), count, pitch = self.place(), self.random.integers(3, 13), self.size(self.width, 0.1, 0.4)
        turns = np.exp(2j * math.pi * np.arange(count) / count)
        self.drill(x + 1j * y + pitch * turns, pitch * math.sin(math.pi / count) * self.between(0.2, 0.8))

    def grid(self):
        columns, rows = self.random.integers(2, 7), self.random.integers(1, 5)
        x, y = (np.arange(columns) + 0.5) * self.length / columns, (np.arange(rows) + 0.5) * self.width / rows
        pitch = min(self.length / columns, self.width / rows)
        self.drill((x[:, None] + 1j * y).ravel(), pitch * self.between(0.05, 0.35))

    def drill(self, centres, radius):
        self.cut(*(self.occ.addCylinder(c.real, c.imag, -self.length, 0, 0, 3 * self.length, radius) for c in centres))

    def edges(self):
        tags = [tag for _, tag in self.occ.getEntities(1)]
        if self.random.random() < 0.3:
            return tags
        return self.random.choice(tags, min(self.random.integers(1, 13), len(tags)), replace=False).tolist()

    def fillet(self):
        self.occ.fillet([self.solids()[0][1]], self.edges(), [self.size(self.height, 0.01, 0.3)])

    def chamfer(self):
        self.occ.synchronize()
        edges = self.edges()
        faces = [self.model.getAdjacencies(1, edge)[0][0] for edge in edges]
        self.occ.chamfer([self.solids()[0][1]], edges, faces, [self.size(self.height, 0.02, 0.25)])

    def machine(self):
        for features, fewest, most in (
            ([self.block, self.boss, self.ribs, self.pocket], 1, 3),
            ([self.fillet, self.chamfer], 1, 2),
            ([self.bore, self.cross_bore, self.bolt_circle, self.grid], 1, 3),
        ):
            for _ in range(self.random.integers(fewest, most + 1)):
                features[self.random.integers(len(features))]()


def is_sound(model):
    """OpenCASCADE makes fillets that do not fit without complaint. Such a solid has free edges, or faces inside out."""
    model.occ.synchronize()
    faces = model.getEntities(2)
    uses = [edge for edge in model.getBoundary(faces, combined=False, oriented=False) if model.occ.getMass(*edge) > 0]
    closed = all(uses.count(edge) == 2 for edge in set(uses))
    return len(model.getEntities(3)) == 1 and closed and all(model.occ.getMass(*each) > 0 for each in faces)


def draw(gmsh, seed, path):
    """Exits with 0 if OpenCASCADE can build the part and read it back. Nothing here meshes."""
    signal.setitimer(signal.ITIMER_VIRTUAL, 5)
    with suppress(Exception):
        Part(gmsh, seed).machine()
        if is_sound(gmsh.model):
            volume = gmsh.model.occ.getMass(*gmsh.model.getEntities(3)[0])
            gmsh.write(str(path))
            gmsh.clear()
            read = gmsh.model.occ.importShapes(str(path))
            if is_sound(gmsh.model) and math.isclose(gmsh.model.occ.getMass(*read[0]), volume, rel_tol=1e-4):
                path.with_suffix(".volume").write_text(repr(volume))
                os._exit(0)
    os._exit(1)


def write_part(gmsh, seed, path):
    """A fillet that does not fit can crash or hang OpenCASCADE, so each draw has a process of its own."""
    for number in range(1000):
        if not (child := os.fork()):
            draw(gmsh, [seed, number], path)
        if os.waitpid(child, 0)[1] == 0:
            return
    raise RuntimeError(f"seed {seed} gives no part")


if __name__ == "__main__":
    import gmsh

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    for seed in sys.argv[2:]:
        write_part(gmsh, int(seed), Path(sys.argv[1], f"{seed}.step"))
