"""Refusing boundary conditions that contradict each other or leave a body free. The checks are collective."""

import numpy as np

from parfem.conditions.applied import AppliedConditions
from parfem.conditions.condition import FacetTerm, Sliding, Support
from parfem.fem.batch import node_batches
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.sets.table import EXTERIOR
from parfem.methods import suspect_data
from parfem.methods.bodies import assembly_of_leaves, solids_among
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, about, collective, shown_point, warn
from parfem.parallel.scatter import add_rows, rows_by_bin

# The weakest hold on a rigid motion, over the strongest. It is the square of a lever over the supports' spread.
_FREE, _NEARLY_FREE = 1e-12, 1e-6
_FREE_ON_WALLS = 1e-9  # their normals are only as exact as the file's digits
# The names of the rigid modes, by their number: a ring has one, a plane solid three.
_MOTIONS = {
    1: ["move along y"],
    3: ["move along x", "move along y", "rotate"],
    6: ["move along x", "move along y", "move along z", "rotate about z", "rotate about y", "rotate about x"],
}


def require_well_posed(problem: Problem, space: Space, t: float = 1.0) -> None:
    _require_consistent(problem, space.forest, t)
    boundary = problem.boundary(space, t)
    _require_held(problem, boundary)
    suspect_data.warn_of_idle_loads(boundary)
    suspect_data.warn_of_held_axis(problem, boundary)
    suspect_data.warn_of_open_inflow(problem, boundary)
    suspect_data.warn_of_locking(problem, boundary)


def require_still_held(problem: Problem, boundary: AppliedConditions) -> None:
    """Springs and convection that vary with t may let go in one step."""
    if any(term.depends_on_load for term in boundary.elastic):
        with about(f"at t = {boundary.t:g}"):
            _require_held(problem, boundary)


def _require_consistent(problem: Problem, forest: Forest, t: float) -> None:
    """Conditions may meet along an edge or at a corner, but not disagree on a whole member of either's sets."""
    sets, dim = forest.sets, forest.dim
    supports = [c for c in problem.conditions if isinstance(c, Support)]
    with collective(forest.comm):
        for dimension in range(dim) if len(supports) > 1 else ():
            _require_agreement(forest, supports, dimension, t)
        exterior = sets.labels_in([EXTERIOR], [dim - 1])
        for wall in (c for c in problem.conditions if isinstance(c, Sliding)):
            if len(forest.facets_labelled(sets.labels_in(wall.on, [dim - 1]) & ~exterior)[0]):
                raise InputError(f"{wall.key}.sliding: its facets lie inside the mesh; select a face of the boundary")
        of_joints = sets.labels_in([joint.facets for joint in forest.joints if joint.is_cut], [dim - 1])
        for face in (contact for contact in problem.contacts if contact.is_counterface):
            if len(forest.facets_labelled(sets.labels_in(face.on, [dim - 1]) & (of_joints | ~exterior))[0]):
                raise InputError(f"{face.key}.contact: its facets lie inside the mesh; between solids, use a [[joint]]")
        held = np.zeros((len(sets.members), problem.model.components), bool)
        for support in supports:
            held[np.ix_(sets.labels_in(support.on, [dim - 1]), np.array(list(support.values)))] = True
        wholly_held = held.all(axis=1)
        for condition in (c for c in problem.conditions if isinstance(c, FacetTerm)):
            loaded = sets.labels_in(condition.on, [dim - 1])
            for x in _centres(forest, loaded & wholly_held, dim - 1)[0][:1]:
                raise InputError(
                    f"{condition.key} loads the facet at {x.round(9).tolist()}, whose values are all prescribed, "
                    "so it would have no effect; remove one of the two, or select places that do not overlap"
                )
            if condition.needs_normal and len(forest.facets_labelled(loaded & ~exterior)[0]):
                raise InputError(
                    f"{condition.key}: its facets lie inside the mesh and have no outward side; give a traction"
                )


def _require_agreement(forest: Forest, supports: list[Support], dimension: int, t: float) -> None:
    """Compare all supports that reach an entity with the first that has it as a member. Not collective."""
    members = [np.flatnonzero(_labels_of(forest, support, [dimension])) for support in supports]
    reached = [np.flatnonzero(_labels_of(forest, support, range(dimension, forest.dim))) for support in supports]
    for component in sorted({component for support in supports for component in support.values}):
        holders = [number for number, support in enumerate(supports) if component in support.values]
        first, count = np.full(len(forest.sets.members), -1), np.zeros(len(forest.sets.members), int)
        for number in reversed(holders):
            first[members[number]] = number
            count[reached[number]] += 1
        x, labels = _centres(forest, (first >= 0) & (count > 1), dimension)
        expected, rows_of = np.empty(len(x)), dict(rows_by_bin(labels))
        for number, rows in rows_by_bin(first[labels]):
            expected[rows] = supports[number].values[component](x[rows], t)
        for number in holders:
            if not (parts := [rows_of[label] for label in reached[number].tolist() if label in rows_of]):
                continue
            rows = np.concatenate(parts)
            a, b = expected[rows], supports[number].values[component](x[rows], t)
            for row in np.sort(rows[abs(a - b) > 1e-9 * np.maximum(abs(a), abs(b)) + 1e-14])[:1]:
                one, other = sorted([first[labels[row]], number])
                raise InputError(
                    f"{supports[one].key} and {supports[other].key} prescribe different values at "
                    f"{x[row].round(9).tolist()}; remove one, or select places that do not overlap"
                )


def _labels_of(forest: Forest, support: Support, dimensions: range | list[int]) -> np.ndarray:
    """The labels of the support's sets of these dimensions, less the rims that a name repeats in a lower dimension."""
    labels = forest.sets.labels_in(support.on, dimensions)
    return labels & ~forest.sets.labels_in(support.on, range(max(dimensions) + 1, forest.dim))


def _centres(forest: Forest, labels: np.ndarray, dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean corner and the label of each of this rank's entities of one dimension whose label is flagged."""
    if not labels.any():
        return np.empty((0, forest.dim)), np.empty(0, int)
    leaves, tables = forest.leaves, forest.tables
    cells, entities = np.nonzero(
        labels[leaves.labels] & ((tables.entity_dims == dimension) & (tables.entity_sizes > 0))[leaves.kind]
    )
    size = tables.entity_sizes[tables.entity_dims == dimension].max()
    corners = leaves.geometry[cells[:, None], tables.entity_corners[leaves.kind[cells], entities, :size]]
    return corners.mean(axis=1), leaves.labels[cells, entities].astype(int)


def _require_held(problem: Problem, boundary: AppliedConditions) -> None:
    space, comm = boundary.space, boundary.space.comm
    body = assembly_of_leaves(space)
    bodies = int(reductions.largest(comm, body)) + 1

    # Rotations are taken about the middle of each body's supports and scaled by their spread, to suit all units.
    owner, x, holding = _held_points(boundary, body)
    sums = reductions.combine(comm, add_rows(np.zeros((bodies, space.dim + 1)), owner, np.insert(x, 0, 1, axis=1)))
    x -= (sums[:, 1:] / np.maximum(sums[:, :1], 1))[owner]
    spread = reductions.combine(comm, np.bincount(owner, (x**2).sum(axis=1), bodies) / np.maximum(sums[:, 0], 1))
    # The spread of a single point is rounding, which must not pass for a lever.
    spread = np.where(spread > 1e-24 * (sums[:, 1:] ** 2).sum(axis=1) / np.maximum(sums[:, 0], 1) ** 2, spread, np.inf)
    modes = holding @ problem.rigid_modes(x / np.sqrt(spread[owner, None]))
    count = modes.shape[2]
    gram = reductions.combine(comm, add_rows(np.zeros((bodies, count, count)), owner, modes.swapaxes(1, 2) @ modes))
    strengths = np.linalg.eigvalsh(gram)
    firmness = strengths[:, 0] / np.maximum(strengths[:, -1], 1e-300)
    if firmness[loose := firmness.argmin()] <= _NEARLY_FREE:
        centres = np.insert(space.forest.centres[body == loose], 0, 1, axis=1)
        cells, *centre = reductions.combine(comm, centres.sum(axis=0))
        place = (np.array(centre) / cells).round(9).tolist()
        which = "the body" if bodies == 1 else f"body {loose + 1} of {bodies}, around {place},"
        if bodies > 1 and (solids := solids_among(space, body == loose)):
            which += f" which is {' and '.join(solids[:3])},"
        if boundary.components == 1 or count not in _MOTIONS:
            raise InputError(
                f"boundary: {which} is not held, so its solution could shift by any constant; "
                f"give it a value or convection"
            )
        cure = f"it can {_free_motion(gram[loose], space.dim)}; prescribe more displacement components"
        if firmness[loose] <= (_FREE_ON_WALLS if boundary.walls else _FREE):
            relief = ", or if it is free, set physics.inertia_relief = true" * (bodies == 1)
            raise InputError(f"boundary: {which} is not held against rigid motion: {cure}{relief}")
        warn("near-mechanism", f"boundary: {which} is barely held, as its supports lie almost on one line: {cure}")


def unheld_motions(problem: Problem, boundary: AppliedConditions, middle: np.ndarray, size: float) -> np.ndarray:
    """The combinations `(modes, free ones)` of a body's rigid modes of (x - middle) / size that nothing holds."""
    _, x, holding = _held_points(boundary, boundary.space.forest.leaves.body)
    modes = holding @ problem.rigid_modes((x - middle) / size)
    gram = reductions.combine(boundary.space.comm, np.einsum("pim,pin->mn", modes, modes))
    strengths, motions = np.linalg.eigh(gram)
    return motions[:, strengths <= (_FREE_ON_WALLS if boundary.walls else _FREE) * strengths[-1]]


def _free_motion(gram: np.ndarray, dim: int) -> str:
    """In words, the rigid motion that is held least."""
    names, (strengths, motions) = _MOTIONS[len(gram)], np.linalg.eigh(gram)
    for axis in np.flatnonzero(np.diag(gram)[:dim] <= _FREE_ON_WALLS * strengths[-1])[:1]:
        return names[axis]
    holds, shifts = np.linalg.eigh(gram[:dim, :dim])
    if holds[0] <= _FREE_ON_WALLS * strengths[-1]:
        return f"move along {shown_point(shifts[:, 0].round(4) * np.sign(shifts[abs(shifts[:, 0]).argmax(), 0]))}"
    return names[dim + abs(motions[dim:, 0]).argmax()]


def _held_points(boundary: AppliedConditions, body: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The body and the place of held points, and matrices of about unit size that resist their held motions."""
    space, constraints, size = boundary.space, boundary.constraints, boundary.components
    is_held = np.zeros(space.size, bool)
    is_held[: space.free.size] = constraints.held_nodes
    units = [np.broadcast_to(unit, constraints.is_fixed.shape) for unit in np.eye(size)]
    holding = np.stack([constraints.held_part(unit)[is_held[: space.free.size]] for unit in units], axis=1)
    place_of = np.cumsum(is_held) - 1
    parts = [(np.empty(0, np.int32), np.empty((0, space.dim)), holding[:0])]
    for batch in node_batches(space, np.flatnonzero(is_held[space.cell_nodes].any(axis=1))):
        rows, columns = np.nonzero(is_held[batch.nodes])
        parts.append((body[batch.cells[rows]], batch.x[rows, columns], holding[place_of[batch.nodes[rows, columns]]]))
    with collective(space.comm):
        for batch in boundary.batches(boundary.elastic):
            stiffness = boundary.stiffness(batch)
            sizes = abs(stiffness).max(axis=(2, 3))
            rows, points = np.nonzero(sizes)
            directions = stiffness[rows, points] / sizes[rows, points, None, None]
            parts.append((body[batch.cells[rows]], batch.x[rows, points], directions))
    # Whether a counterface holds a body shows only under its loads.
    for batch in boundary.batches([contact for contact in boundary.contacts if contact.is_counterface]):
        x = batch.x.reshape(-1, space.dim)
        parts.append((np.repeat(body[batch.cells], batch.size[1]), x, np.tile(np.eye(size), (len(x), 1, 1))))
    bodies, places, matrices = (np.concatenate(arrays) for arrays in zip(*parts))
    return bodies, places, matrices
