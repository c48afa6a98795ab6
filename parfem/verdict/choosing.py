"""From a case's [adapt] to its goal and the estimators that serve it."""

from collections.abc import Callable
from functools import partial

from parfem.case import catalogue
from parfem.case.choosing import allowed_estimators, options, value_of
from parfem.case.quantities import find_quantity
from parfem.case.section_lines import ALL, lines_of
from parfem.case.sections import Adapt, Case
from parfem.estimators.bulk import breaking_load
from parfem.estimators.estimate import Estimate, Estimator
from parfem.estimators.linearised import sections
from parfem.estimators.nearby import nearby
from parfem.estimators.peak import peak
from parfem.estimators.plastic import limit_load
from parfem.mesh.forest import Forest
from parfem.methods.method import HistoryMethod, Method, unwrapped
from parfem.methods.plastic.steps import Incremental
from parfem.parallel.errors import InputError
from parfem.verdict.breaking import BreakingGoal
from parfem.verdict.failure import FailureGoal, PlasticGoal
from parfem.verdict.goals import Goal, PeakGoal, QuantityGoal, SectionGoal, StepGoal

_OF_ENERGY: dict[type, type[Goal]] = {HistoryMethod: StepGoal, Incremental: PlasticGoal}


def goal_of(case: Case, record: catalogue.MethodRecord, method: Method, forest: Forest, own: Estimator | None) -> Goal:
    """`own` is an estimator to use in place of the case's."""
    adapt, aim, problem = case.adapt or Adapt(), value_of(case, catalogue.GOAL), method.problem
    shapes = [shape.name for shape in forest.shapes]
    allowed = allowed_estimators(record, case.physics.degree, shapes)
    name = adapt.estimator or ("goal" if aim else allowed[0])
    if record.failure_class and aim:
        return _failure_goal(case, record, own)
    of_energy = next((goal for kind, goal in _OF_ENERGY.items() if isinstance(unwrapped(method), kind)), Goal)
    if own is not None:
        return of_energy(adapt.tolerance, own)
    taken = [probe.name for probe in case.probe] + [support.name for support in problem.supports]
    if (aim, name) == ("peak", "goal") and aim not in (*taken, *lines_of(case)):
        if "von_mises" not in problem.model.field_names or not record.confirmers:
            raise InputError(
                'adapt.goal: "peak" is the largest stress of an elastic solid, by the galerkin, mixed or smart '
                "method; name a probe or a reaction"
            )
        return PeakGoal(adapt.tolerance, partial(peak, tolerance=adapt.tolerance), catalogue.load(record.confirmers[0]))
    lines = {title: line for title, line in lines_of(case).items() if aim in (title, ALL) and aim not in taken}
    if lines and name == "goal":
        of_lines = partial(sections, lines=[*lines.values()], tolerance=adapt.tolerance)
        return SectionGoal(adapt.tolerance, of_lines, catalogue.load(record.confirmers[0]), lines=lines)
    if name == "none":
        if case.adapt and adapt.max_cycles > 1 and adapt.marking != "uniform":
            raise InputError(
                'adapt.estimator: "none" leaves nothing to mark by; set marking = "uniform" or max_cycles = 1'
            )
        return of_energy(adapt.tolerance, None)
    if name not in allowed:
        raise InputError(
            f'adapt.estimator: "{name}" does not support {record.model} by the {record.method} method at degree '
            f"{case.physics.degree} on {' and '.join(shapes)} cells; choose from {', '.join(allowed)}"
        )
    chosen = catalogue.ESTIMATORS[name]
    if case.physics.is_axisymmetric and not chosen.takes_axisymmetry:
        raise InputError(f'adapt.estimator: "{name}" does not take plane = "axisymmetric"; use "erm"')
    second = next((catalogue.load(other) for other in record.confirmers if other != chosen.function), None)
    arguments = options(case, chosen.keys, catalogue.ESTIMATOR_KEYS, f'the estimator "{name}"')
    is_heated = problem.is_heated
    if (problem.is_assembly or is_heated) and (name == "srm" or arguments.get("local_levels")):
        key = "adapt.estimator: srm" if name == "srm" else "adapt.local_levels: it"
        raise InputError(
            f"{key} takes {'no computed temperature' if is_heated else 'neither contact nor bolts'}; remove it"
        )
    if catalogue.GOAL not in chosen.keys:
        return of_energy(adapt.tolerance, partial(catalogue.load(chosen.function), **arguments), second)
    has_dual = not (problem.is_assembly or is_heated or case.physics.inertia_relief)
    of_quantity: Callable[..., Estimate] = catalogue.load(chosen.function) if has_dual else nearby
    estimator = partial(of_quantity, goal=find_quantity(aim, case.probe, problem, forest, [*lines_of(case)]))
    return QuantityGoal(adapt.tolerance, estimator, second, aim or case.probe[0].name)


def _failure_goal(case: Case, record: catalogue.MethodRecord, own: Estimator | None) -> Goal:
    assert case.adapt is not None
    if not case.aims_at_failure:
        raise InputError(
            f'adapt.goal: the {record.model} model has the one goal "failure", which no probe or reaction may be '
            "named; remove it to refine for the whole solution"
        )
    if own is not None or case.adapt.estimator not in (None, "goal"):
        raise InputError('adapt.estimator: goal = "failure" has an estimator of its own; remove it')
    options(case, [catalogue.GOAL], catalogue.ESTIMATOR_KEYS, 'goal = "failure"')
    if record.fails_on_a_path:
        return BreakingGoal(case.adapt.tolerance, breaking_load)
    return FailureGoal(case.adapt.tolerance, limit_load)
