"""Which material each cell has, and its properties at points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from parfem.fem.batch import Batch
from parfem.fem.space import Space
from parfem.formulas import Expression, parse
from parfem.mesh.forest import Forest
from parfem.mesh.separation import separated
from parfem.models.properties import Material, Property
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, collective
from parfem.parallel.scatter import rows_by_bin


@dataclass(frozen=True)
class MaterialEntry:
    """Values of properties on some sets of cells, or on all cells if `regions` is empty."""

    regions: tuple[str, ...]
    values: Mapping[str, Expression]


class Materials:
    """The materials of a forest and of all forests adapted from it. A later entry overrides the values it gives.

    Cells with the same values form one *region*. Only building this and `region_space` are collective.
    """

    def __init__(self, forest: Forest, properties: Sequence[Property], entries: Sequence[MaterialEntry]) -> None:
        self.properties = properties
        defaults = {p.name: parse(p.default, p.name) for p in properties if p.default is not None}
        entries = [MaterialEntry((), defaults), *entries]
        labels = len(forest.sets.members)
        source = np.full((labels, len(properties)), -1)
        for number, entry in enumerate(entries):
            covered = forest.sets.labels_in(entry.regions, [forest.dim]) if entry.regions else np.ones(labels, bool)
            source[np.ix_(covered, np.array([p.name in entry.values for p in properties]))] = number
        self._require_values(forest, source)
        used = reductions.combine(forest.comm, np.bincount(forest.cell_labels, minlength=labels)) > 0
        distinct, numbers = np.unique(source[used], axis=0, return_inverse=True)
        self.idle_entries = sorted(
            {n for n, entry in enumerate(entries[1:]) if entry.values} - set((distinct - 1).ravel().tolist())
        )
        self._region_of_label = np.zeros(labels, np.int32)
        self._region_of_label[used] = numbers.ravel()
        self.regions = [
            {p.name: entries[number].values[p.name] for p, number in zip(properties, row)} for row in distinct
        ]
        self._constants = {}
        for wanted in properties:
            constants = [region[wanted.name].constant for region in self.regions]
            self._constants[wanted.name] = np.array([np.nan if value is None else value for value in constants])
            for region, value in zip(self.regions, constants):
                if value is not None:
                    _require_allowed(wanted, region[wanted.name], np.array([value]))

    def _require_values(self, forest: Forest, source: np.ndarray) -> None:
        with collective(forest.comm):
            for cell in np.flatnonzero((source < 0).any(axis=1)[forest.cell_labels])[:1]:
                label = forest.cell_labels[cell]
                names = [name for (name, _), member in zip(forest.sets.sets, forest.sets.members[label]) if member]
                place = f'the region "{names[0]}"' if names else f"the cell at {forest.centres[cell].round(9).tolist()}"
                missing = " and ".join(p.name for p, number in zip(self.properties, source[label]) if number < 0)
                raise InputError(
                    f"material: {place} has no {missing}; add a [[material]] for it, or one without a region"
                )

    @cached_property
    def variable(self) -> bool:
        """Whether any property varies within a region."""
        return any(value.varies_in_space for region in self.regions for value in region.values())

    @cached_property
    def jump(self) -> bool:
        """Whether any property may jump within a region."""
        return any(value.steps for region in self.regions for value in region.values())

    @cached_property
    def depend_on_load(self) -> bool:
        """Whether any property varies with the load factor."""
        return any("t" in value.root.variables for region in self.regions for value in region.values())

    @cached_property
    def _tables(self) -> dict[str, np.ndarray]:
        """`(regions, rows, 2)`. A short one repeats its last row, and a region without one has zeros."""
        tables = {}
        for wanted in self.properties:
            given = [region[wanted.name].rows for region in self.regions]
            if most := max(map(len, given)):
                padded = (np.pad(rows or [(0, 0)], [(0, most - max(len(rows), 1)), (0, 0)], "edge") for rows in given)
                tables[f"{wanted.name}_table"] = np.array(list(padded), float)
        return tables

    @cached_property
    def kinds(self) -> np.ndarray:
        """For each region, the first that has the same values of everything but the density, which makes no corner."""
        values = [
            [(value.root, value.rows) for name, value in region.items() if name != "density"] for region in self.regions
        ]
        return np.array([values.index(each) for each in values], np.int32)

    def region_of(self, forest: Forest, cells: np.ndarray | None = None) -> np.ndarray:
        """The region of the leaves `cells`, or of all."""
        if len(self.regions) == 1:
            return np.zeros(len(forest) if cells is None else len(cells), np.int32)
        rows = np.arange(len(forest)) if cells is None else cells
        return self._region_of_label[forest.leaves.labels[rows, forest.tables.interior[forest.leaves.kind[rows]]]]

    def region_space(self, space: Space) -> Space:
        """The space cut apart between regions. Collective."""
        forest = space.forest
        return space if len(self.regions) == 1 else Space(separated(forest, self.region_of(forest)), space.degree)

    def at(self, batch: Batch, t: float) -> Material:
        region = self.region_of(batch.space.forest, batch.cells)
        material = {}
        for wanted in self.properties:
            constants = self._constants[wanted.name]
            material[wanted.name] = values = np.repeat(constants[region][:, None], batch.size[1], axis=1)
            for number, rows in rows_by_bin(np.where(np.isnan(constants[region]), region, -1)):
                expression = self.regions[number][wanted.name]
                values[rows] = _require_allowed(wanted, expression, expression(batch.x_inside[rows], t))
        return material | {name: tables[region, None] for name, tables in self._tables.items()}

    def derivative(self, batch: Batch, t: float, axis: int) -> Material:
        """The derivatives of the properties along one axis."""
        region = self.region_of(batch.space.forest, batch.cells)
        derivatives = {wanted.name: np.zeros(batch.size) for wanted in self.properties}
        for number, rows in rows_by_bin(region) if self.variable else ():
            for name, expression in self.regions[number].items():
                if expression.varies_in_space:
                    derivatives[name][rows] = expression.derivative(axis)(batch.x_inside[rows], t)
        return derivatives


def _require_allowed(wanted: Property, expression: Expression, values: np.ndarray) -> np.ndarray:
    refused = ~wanted.allowed(values)
    if refused.any():
        raise InputError(
            f"{expression.key}: {values[refused][0]:g} is not possible; {wanted.name} must be {wanted.requirement}"
        )
    return values
