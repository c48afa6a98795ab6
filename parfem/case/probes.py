"""Values of result fields at points."""

from collections.abc import Sequence

from parfem.case.messages import suggestion
from parfem.case.sections import Probe
from parfem.estimators.quantities import PointValue
from parfem.fem.locating import is_in_body
from parfem.fem.space import Space
from parfem.methods.solution import Solution
from parfem.models.model import Model
from parfem.models.solid import STRESS_COMPONENTS, Solid
from parfem.parallel.errors import InputError


def probe_fields(model: Model) -> dict[str, tuple[str, int | None]]:
    """Each name that a probe may ask for, with its result field and component."""
    fields: dict[str, tuple[str, int | None]] = {name: (name, None) for name in model.field_names}
    if "displacement" in fields:
        fields |= {f"u{axis}": ("displacement", number) for number, axis in enumerate("xyz"[: model.dim])}
    if "stress" in fields:
        for number, axes in enumerate(STRESS_COMPONENTS):
            fields[f"stress_{axes}"] = fields[f"stress_{axes[::-1]}"] = ("stress", number)
    if isinstance(model, Solid) and model.plane == "axisymmetric":
        fields["stress_hoop"] = fields["stress_zz"]
    return fields


def check_probes(probes: Sequence[Probe], model: Model, space: Space, resumed: bool = False) -> None:
    """Refuse a probe that cannot be read. The mesh of a `resumed` run may have been refined. Collective."""
    fields = probe_fields(model)
    for number, probe in enumerate(probes):
        key = f"probe[{number}]"
        if probe.name in [other.name for other in probes[:number]]:
            raise InputError(f'{key}.name: "{probe.name}" is used twice; give each probe its own name')
        if probe.field is not None and probe.field not in fields:
            raise InputError(f'{key}.field: this model has no field "{probe.field}"; {suggestion(probe.field, fields)}')
        if len(probe.at) != space.dim:
            raise InputError(
                f"{key}.at: this mesh needs {space.dim} coordinates, not {len(probe.at)}; "
                f"a decimal comma must be a point"
            )
        if not is_in_body(space, probe.at, levels_refined=resumed):
            raise InputError(f"{key}.at: {probe.at} is outside the mesh; see its extent with parfem inspect")


def point_value(probe: Probe, model: Model) -> PointValue:
    return PointValue(probe.at, *probe_fields(model)[probe.field or model.unknown])


def read_probes(probes: Sequence[Probe], solution: Solution) -> dict[str, float | list[float]]:
    """Collective."""
    model = solution.problem.model
    return {probe.name: point_value(probe, model).read(solution) for probe in probes}
