"""From `adapt.goal` to the quantity that it names."""

from collections.abc import Sequence

from parfem.case.messages import suggestion
from parfem.case.probes import point_value
from parfem.case.sections import Probe
from parfem.conditions.condition import Support
from parfem.estimators.quantities import Quantity, Reaction
from parfem.mesh.forest import Forest
from parfem.methods.problem import Problem
from parfem.parallel.errors import InputError


def find_quantity(
    name: str | None, probes: Sequence[Probe], problem: Problem, forest: Forest, others: Sequence[str] = ()
) -> Quantity:
    """A probe, a reaction, or a reaction's component such as "support.y". Without a name, the only probe.

    `others` are the names of goals of other kinds.
    """
    points = {probe.name: point_value(probe, problem, forest) for probe in probes}
    reactions: dict[str, Reaction] = {}
    for condition in (c for c in problem.conditions if c.has_reaction and getattr(c, "is_counterface", True)):
        reactions[condition.name] = Reaction(condition.name)
        if isinstance(condition, Support) and 1 < problem.model.components <= 3:
            reactions |= {f"{condition.name}.{'xyz'[c]}": Reaction(condition.name, c) for c in condition.values}
    choices: dict[str, Quantity] = {**reactions, **points}
    if name is None:
        if len(points) != 1:
            raise InputError(f'adapt.goal: the estimator "goal" needs it; name one of {", ".join(choices)}')
        return points[probes[0].name]
    if name in points and name in reactions:
        raise InputError(f'adapt.goal: "{name}" is both a probe and a reaction; rename one of them')
    if name not in choices:
        raise InputError(
            f'adapt.goal: no probe or reaction is called "{name}"; {suggestion(name, [*choices, *others])}'
        )
    return choices[name]
