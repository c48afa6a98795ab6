"""The report's plots. Each function draws on `axes`, and returns False if the run has nothing for it to show."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from parfem.case.sections import Case
from parfem.formulas import Parameters, parse
from parfem.io.files import printable
from parfem.parallel.errors import InputError
from parfem.verdict.formatting import Record
from parfem.verdict.load_curve import curve_of

_ERRORS = {"estimate": "o-", "error": "s-", "lower_bound": "^--", "upper_bound": "v--"}
_MOST_MARKERS = 40
_OF_A_STRESS = ("xx", "yy", "zz", "xy", "yz", "xz")  # as in the summary; importing the models would start MPI


def convergence(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    for colour, (key, style) in enumerate(_ERRORS.items()):
        values = _column(records, key)
        if (values > 0).any():
            label = "true error" if key == "error" else key.replace("_", " ")
            _line(axes, _abscissa(axes, case, records), np.where(values > 0, values, np.nan), style, label, colour)
    if not axes.lines:
        return False
    goal = case.adapt is not None and case.adapt.estimator == "goal"
    axes.set(yscale="log", ylabel="estimate: in the goal; others: energy norm" if goal else "error in the energy norm")
    axes.legend()
    return True


def effectivity(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    values = _column(records, "effectivity")
    axes.axhline(1, color="0.5", linewidth=0.8)
    _line(axes, _abscissa(axes, case, records), values, "o-")
    axes.set(ylabel="estimate / true error")
    return bool(np.isfinite(values).any())


def force(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    """Each driven support's reaction against its displacement; failing that, the largest against a probe or t."""
    if case.steps is None or not records[-1]["reactions"]:
        return False
    curves, across = list(_driven_supports(case, records)), "prescribed displacement"
    if not curves and case.follows_path:
        _load_along_path(axes, records)
        return True
    if not curves:
        name, forces = _largest(records, "reactions", list(records[-1]["reactions"]))
        moving = [p.name for p in case.probe if p.field in (None, "displacement", "ux", "uy", "uz")]
        across, x = "load factor t", _column(records, "t")
        if moving and any(isinstance(force, list) for force in records[-1]["reactions"].values()):
            probe, x = _largest(records, "probes", moving)
            across = f"displacement of {_label(probe)}"
        curves = [(name, x, forces)]
    lines = [_line(axes, x, y, ".-", colour=number) for number, (_, x, y) in enumerate(curves)]
    axes.legend([line for (line,) in lines], [_label(name) for name, _, _ in curves])
    axes.set(xlabel=across, ylabel="reaction")
    return True


def _load_along_path(axes: Axes, records: Sequence[Record]) -> None:
    """The one force, or else t, against the displacement that does work with it."""
    t, conjugate = np.vstack([[0, 0], curve_of(records)]).T
    loads = records[-1].get("loads", {})
    unit = np.linalg.norm(next(iter(loads.values()))["force"]) / t[-1] if len(loads) == 1 else 0
    # A couple or a pressure all around has no force to speak of, and would have to move further than the part is large.
    if unit and conjugate[1] / unit < np.sqrt(next(iter(loads.values()))["area"]):
        _line(axes, conjugate / unit, unit * t, ".-")
        axes.set(xlabel="displacement that does work with it", ylabel=f"force on {_label(*loads)}")
    else:
        _line(axes, conjugate, t, ".-")
        axes.set(xlabel="work of the loads at t = 1", ylabel="load factor t")


def probe(axes: Axes, case: Case, records: Sequence[Record], name: str) -> bool:
    """A probe's largest component in each solve, with the last one's error."""
    component, values = _largest(records, "probes", [name])
    x, error = _abscissa(axes, case, records), records[-1].get("probe_checks", {}).get(name, {}).get("error")
    _line(axes, x, values, "o-")
    if error is not None:
        axes.errorbar(x[-1:], values[-1:], error, color="C1", capsize=4, linestyle="", label="estimated error")
        axes.legend()
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set(ylabel=_label(component))
    return len(records) > 1


def energy_balance(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    if "dissipation" not in records[-1]:
        return False
    stored, dissipated = _column(records, "energy") / 2, _column(records, "dissipation")
    curves = {"stored": stored, "dissipated": dissipated, "their sum": stored + dissipated}
    if "work" in records[-1]:
        curves["work done"] = _column(records, "work")
    for colour, (label, values) in enumerate(curves.items()):
        _line(axes, _abscissa(axes, case, records), values, ".--" if label == "work done" else ".-", label, colour)
    axes.set(ylabel="energy")
    axes.legend()
    return True


def time_by_phase(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    seconds = {phase: sum(record["seconds"][phase] for record in records) for phase in records[0]["seconds"]}
    axes.bar_label(axes.barh(list(seconds), list(seconds.values())), fmt="%.3g", padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.grid(False)
    axes.set(xlabel="seconds on the slowest rank, in all solves")
    return True


def rank_balance(axes: Axes, case: Case, records: Sequence[Record]) -> bool:
    imbalance = _column(records, "imbalance")
    _line(axes, np.arange(len(records)) + 1, imbalance, "o-")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set(xlabel="solve", ylabel="largest rank's load / mean load", ylim=(0.99, max(1.1, 1.02 * imbalance.max())))
    return True


def _label(name: str) -> str:
    """A user's name, in which Matplotlib would take $ for a formula, and a leading underscore as a wish to hide it."""
    return " " * name.startswith("_") + printable(name)[:60].replace("$", r"\$")


def _column(records: Sequence[Record], key: str) -> np.ndarray:
    return np.array([record.get(key) for record in records], float)


def _abscissa(axes: Axes, case: Case, records: Sequence[Record]) -> np.ndarray:
    """The solves' places along x: steps, load factors or unknowns. This also labels and scales that axis."""
    key, label = (
        ("step", "step") if case.follows_path else ("t", "load factor t") if case.steps else ("dofs", "unknowns")
    )
    values = _column(records, key)
    wide = not case.steps and values.max() > 4 * values.min()
    axes.set(xlabel=label, xscale="log" if wide else "linear")
    if values.max() > 10 * values.min():
        axes.tick_params("x", which="minor", labelbottom=False)
    return values


def _line(axes: Axes, x: np.ndarray, y: np.ndarray, style: str, label: str = "", colour: int = 0) -> list:
    style = style if len(x) <= _MOST_MARKERS else style[1:]
    return axes.plot(x, y, style, label=label, color=f"C{colour}", markersize=4)


def _series(records: Sequence[Record], kind: str, name: str) -> np.ndarray:
    """`(records, components)`. A probe or support that was added on resuming has no earlier values."""
    missing = np.full(np.size(records[-1][kind].get(name, 0)), np.nan)
    rows = [np.ravel(record[kind].get(name, missing)) for record in records]
    return np.array([row if len(row) == len(missing) else missing for row in rows], float)


def _largest(records: Sequence[Record], kind: str, names: Sequence[str]) -> tuple[str, np.ndarray]:
    """Of all components of these probes or reactions, the one that grows largest: its label and its values."""
    series = {name: _series(records, kind, name) for name in names}
    columns = {
        f"{name} ({axis})" if values.shape[1] > 1 else name: column
        for name, values in series.items()
        for axis, column in zip(_OF_A_STRESS if values.shape[1] == 6 else "xyz", values.T)
    }
    return max(columns.items(), key=lambda item: np.nan_to_num(abs(item[1])).max())


def _driven_supports(case: Case, records: Sequence[Record]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    parameters, origin = Parameters(case.parameters), np.zeros(3)
    for number, entry in enumerate(case.boundary):
        name = entry.name or ("+".join(entry.on) if entry.on else f"boundary[{number}]")
        given = entry.model_dump()
        for axis, formula in enumerate(given["displacement"] or [given["ux"], given["uy"], given["uz"]]):
            with suppress(InputError):  # "exact" is no formula
                value = parse(formula or 0, name, parameters)
                if value.root.variables == {"t"} and name in records[-1]["reactions"]:
                    moved = np.array([value(origin, record["t"]) for record in records])
                    yield f"{name} ({'xyz'[axis]})", moved, _series(records, "reactions", name)[:, axis]
