"""What a run says of its joints, counterfaces and bolts. Every function is collective."""

from typing import Any

import numpy as np

from parfem.conditions.condition import Sliding
from parfem.estimators.spots.causes import Cause
from parfem.fem.batch import facet_batches
from parfem.fem.locating import locate
from parfem.methods.bonded import force_through, smooth_tractions
from parfem.methods.contact.assembly import OF_THE_PRELOAD
from parfem.methods.magnitudes import rounding
from parfem.methods.solution import Solution
from parfem.parallel import reductions
from parfem.parallel.errors import shown_point, warn
from parfem.verdict.checks import SINGULAR, Checks

# A face pulls if its tension is these fractions of all that it carries, and of the highest stress in the part.
_OF_ITS_FORCE, _OF_THE_HIGHEST = 0.05, 0.01
_MOST_LISTED, _MOST_PLANES = 3, 4


def joint_entries(solution: Solution) -> dict[str, Any]:
    """For each record: the joints that the case names, the counterfaces, and the bolts."""
    whole, pressing, entries = solution.problem.kinematics.whole, solution.pressing, dict[str, Any]()
    for joint in (joint for joint in solution.forest.joints if joint.entry is not None and joint.kind != "contact"):
        force = np.zeros(solution.boundary.components)
        if joint.kind == "bonded" and solution.subdivides is None:
            force = force_through(solution, joint)
        entries[joint.name] = {
            "force": force,
            "area": joint.area * (joint.kind == "bonded"),
            "pressure": None,
            "slip": 0.0,
        }
    if pressing:
        entries |= {contact.name: pressing.of_contact(contact.name) for contact in solution.boundary.contacts}
    for entry in entries.values():
        entry |= {"force": whole(entry["force"]).squeeze().tolist(), "area": whole(entry["area"])}
    bolts = {name: {"force": whole(force)} for name, force in pressing.tensions.items()} if pressing else {}
    return {key: found for key, found in {"joints": entries, "bolts": bolts}.items() if found}


def joint_checks(checks: Checks) -> dict[str, Any]:
    """For the last record: the errors of the largest pressures, and of the bolts' forces."""
    solution, pressures = checks.solution, {}
    if (pressing := solution.pressing) is None:
        return {}
    for name in dict.fromkeys(contact.name for contact in solution.boundary.contacts):
        value, at = pressing.highest(name)
        batches = locate(solution.space, at)
        is_near = checks.zones.singular_layers[checks.stresses.nodes[[batch.cells[0] for batch in batches]]]
        is_singular = value > 0 and (
            checks.zones.cause_at(batches) != Cause.NONE or reductions.count(checks.comm, is_near.all(axis=1))
        )
        pressures[name] = {"at": at} | (SINGULAR if is_singular else checks.of_stress_in(value, at, batches))
    whole = solution.problem.kinematics.whole
    bolts = {name: checks.of_force(whole(force), OF_THE_PRELOAD) for name, force in pressing.tensions.items()}
    return {key: found for key, found in {"joint_checks": pressures, "bolt_checks": bolts}.items() if found}


def warn_of_pulling(solution: Solution) -> None:
    """Where the case may have taken for granted that faces press on each other."""
    forest, boundary = solution.forest, solution.boundary
    unasked = [joint for joint in forest.joints if joint.kind == "bonded" and joint.entry is None and not joint.is_deep]
    if "stress" not in solution.results or not (unasked or boundary.walls):
        return
    labels = (solution.space.forest.sets.labels_in([joint.facets], [forest.dim - 1]) for joint in unasked)
    if pulled := [joint for joint, own in zip(unasked, labels) if _pulls(solution, own)]:
        listed = "; ".join(
            f"{' and '.join(joint.sides)} near {shown_point(joint.at)}" for joint in pulled[:_MOST_LISTED]
        )
        warn(
            "bonded-joint",
            f"solids that touch are bonded, and the load pulls these apart: {listed}"
            + f"; and {len(pulled) - _MOST_LISTED} more" * (len(pulled) > _MOST_LISTED)
            + '. If they only rest on each other, add a [[joint]]; if they are one piece, give it kind = "bonded"',
        )
    kinds = [_kinds_of_facets(solution, wall) for wall in boundary.walls]
    # A slanted plane of symmetry can be stated in no other way, and may well pull. So may the other side of its sector.
    has_mirrors = any(is_flat and is_slanted for is_flat, is_slanted in kinds)
    for wall, (is_flat, _) in zip(boundary.walls, kinds):
        if not (has_mirrors and is_flat) and _pulls(solution, boundary.labels_of([wall])):
            warn(
                "sliding-pulls",
                f"{wall.key}.sliding: the face pulls on the part, which nothing that it rests on could; use contact = "
                "true to let it lift off, or for a plane of symmetry ux, uy or uz = 0",
            )


def _pulls(solution: Solution, labels: np.ndarray) -> bool:
    comm, sums = solution.space.comm, np.zeros(3)
    for batch, tractions in smooth_tractions(solution, labels):
        tension = np.maximum((tractions * batch.normals).sum(axis=2), 0)
        sums += [batch.integrate(each).sum() for each in (tension, np.linalg.norm(tractions, axis=2), tension**2)]
    tension, carried, squared = reductions.combine(comm, sums)
    least = max(_OF_THE_HIGHEST * reductions.largest(comm, solution.results["von_mises"]), rounding(solution).flux)
    return bool(tension > _OF_ITS_FORCE * carried and squared > least * tension)


def _kinds_of_facets(solution: Solution, wall: Sliding) -> tuple[bool, bool]:
    """Whether the wall is made of a few planes, and whether any facet is slanted to the axes."""
    space = solution.space
    normals = [batch.normals[:, 0] for batch in facet_batches(space, 1, *space.forest.facets_in(wall.on))]
    distinct = np.unique(np.concatenate([np.empty((0, space.dim)), *normals]).round(3) + 0, axis=0)[: _MOST_PLANES + 1]
    distinct = np.unique(np.concatenate(space.comm.allgather(distinct)), axis=0)
    return len(distinct) <= _MOST_PLANES, bool((abs(distinct).max(axis=1) < 1).any())
