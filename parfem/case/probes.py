"""Values of result fields at points."""

from collections.abc import Sequence

import numpy as np

from parfem.case.messages import require_coordinates, require_new_name, suggestion
from parfem.case.sections import Probe
from parfem.estimators.quantities import PointValue
from parfem.fem.locating import is_in_body, value_at
from parfem.fem.space import Space
from parfem.mesh.forest import Forest
from parfem.mesh.joints import title_of_solid
from parfem.methods.contact.readings import FIELDS
from parfem.methods.problem import Problem
from parfem.methods.solution import Solution
from parfem.models.kinematics import TEMPERATURE
from parfem.models.solid import STRESS_COMPONENTS, Solid
from parfem.parallel import reductions
from parfem.parallel.errors import InputError, about


def probe_fields(problem: Problem) -> dict[str, tuple[str, int | None]]:
    """Each name that a probe may ask for, with its result field and component."""
    model, of_contacts = problem.model, FIELDS if problem.contacts else ()
    of_heat = [TEMPERATURE] * (problem.is_heated)
    fields: dict[str, tuple[str, int | None]] = {
        name: (name, None) for name in (*model.field_names, *of_contacts, *of_heat)
    }
    if "displacement" in fields:
        fields |= {f"u{axis}": ("displacement", number) for number, axis in enumerate("xyz"[: model.dim])}
    if "stress" in fields:
        for number, axes in enumerate(STRESS_COMPONENTS):
            fields[f"stress_{axes}"] = fields[f"stress_{axes[::-1]}"] = ("stress", number)
    if isinstance(model, Solid) and model.plane == "axisymmetric":
        fields["stress_hoop"] = fields["stress_zz"]
    return fields


def check_probes(probes: Sequence[Probe], problem: Problem, space: Space, resumed: bool = False) -> None:
    """Refuse a probe that cannot be read. The mesh of a `resumed` run may have been refined. Collective."""
    fields = probe_fields(problem)
    for number, probe in enumerate(probes):
        key = f"probe[{number}]"
        require_new_name(key, probe.name, [other.name for other in probes[:number]], "probe")
        if probe.field is not None and probe.field not in fields:
            raise InputError(f'{key}.field: this model has no field "{probe.field}"; {suggestion(probe.field, fields)}')
        require_coordinates(f"{key}.at", probe.at, space.dim)
        if not is_in_body(space, probe.at, levels_refined=resumed):
            raise InputError(f"{key}.at: {probe.at} is outside the mesh; see its extent with parfem inspect")
        if probe.region is not None:
            with about(f"{key}.region"):
                region = _cell_set(probe.region, space.forest)
            if not reductions.count(space.comm, len(PointValue(probe.at, "", None, region).cells(space))):
                raise InputError(f'{key}.at: {probe.at} is not in the region "{probe.region}"; correct one of them')
        if problem.contacts and probe.field in FIELDS and not resumed:
            _require_on_contact(key, point_value(probe, problem, space.forest), problem, space)


def _cell_set(name: str, forest: Forest) -> str:
    """A region's or a part's, or else a solid's."""
    if name.startswith("(") or forest.dim not in forest.sets.dimensions(name):
        for each, _ in forest.sets.sets:
            if (title := title_of_solid(each)) and name in (title, title.partition(" (")[0]):
                return each
        forest.sets.require(name, [forest.dim], "cells")
    return name


def point_value(probe: Probe, problem: Problem, forest: Forest) -> PointValue:
    field, component = probe_fields(problem)[probe.field or problem.model.unknown]
    return PointValue(
        _on_joined_face(probe.at, forest), field, component, probe.region and _cell_set(probe.region, forest)
    )


def _on_joined_face(at: list[float], forest: Forest) -> list[float]:
    """Two faces with a misfit have become one, and a point on either of them lies on that."""
    for joint in (joint for joint in forest.joints if any(joint.misfit) and joint.has_facets):
        labels = np.flatnonzero(forest.sets.labels_in([joint.facets], [forest.dim - 1]) & forest.guides.curved)
        for foot in forest.guides.nearest(labels, np.tile(at, (len(labels), 1)).astype(float)):
            if np.linalg.norm(foot - at) <= 1.01 * np.abs(joint.misfit).max():
                return foot.tolist()
    return at


def _require_on_contact(key: str, point: PointValue, problem: Problem, space: Space) -> None:
    labels = space.forest.sets.labels_in([name for each in problem.contacts for name in each.on], [space.dim - 1])
    is_on = space.expand(1.0 * space.largest_of_labels(labels, False)[: space.free.size, None])
    if value_at(point.cells(space), space, is_on)[0] < 0.9:
        raise InputError(
            f"{key}.at: {point.at} is on no face in contact, where alone there is {point.field}; move it onto one"
        )


def read_probes(probes: Sequence[Probe], solution: Solution) -> dict[str, float | list[float]]:
    """Collective."""
    return {probe.name: point_value(probe, solution.problem, solution.forest).read(solution) for probe in probes}
