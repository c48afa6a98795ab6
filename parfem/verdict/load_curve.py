"""What the records of a run with damage say of its load: where the peak is, and whether a step has jumped."""

from collections.abc import Sequence

import numpy as np

from parfem.parallel.errors import warn
from parfem.verdict.formatting import Record

# A step has jumped if it loses this fraction of the stored energy and the force falls by this fraction of its peak;
_LOST, _FALLEN = 0.15, 0.2
# or, whatever the force does, if it loses this fraction both of the energy at hand and of the most ever stored.
_MOSTLY_LOST = 0.6


def paths_in(records: Sequence[Record]) -> list[list[Record]]:
    """A search for the failure load follows one for each length."""
    firsts = [n for n in range(1, len(records)) if records[n].get("length", 0) < records[n - 1].get("length", 0)]
    return [list(records[first:end]) for first, end in zip([0, *firsts], [*firsts, None])]


def curve_of(records: Sequence[Record]) -> np.ndarray:
    """t and energy / t, `(records, 2)`.

    Under proportional loads, one is the load and the other the displacement that does work with it.
    """
    return np.array([(each["t"], each["energy"] / each["t"]) for each in records]).reshape(-1, 2)


def load_column(records: Sequence[Record]) -> int:
    """Which of the two is the load. As damage only softens, it is the one that has fallen further, or risen less."""
    first, last = curve_of([records[0], records[-1]])
    return int(np.argmin(last / np.maximum(first, 1e-300)))


def loads_on_path(records: Sequence[Record]) -> np.ndarray:
    """The load in each step, up to a factor."""
    return curve_of(records)[:, load_column(records)]


def _largest_reactions(records: Sequence[Record]) -> np.ndarray:
    return np.array([max(map(np.linalg.norm, each["reactions"].values()), default=0.0) for each in records])


def peak_entries(records: Sequence[Record], on_a_path: bool) -> dict[str, float]:
    """For the summary: the step of the peak load once it is past, and on a path the largest load factor."""
    if not records or "max_damage" not in records[-1]:
        return {}
    records = paths_in(records)[-1]
    peak = int(np.argmax(loads_on_path(records) if on_a_path else _largest_reactions(records)))
    # Equal steps may also fall because the case unloads.
    is_past = peak + 1 < len(records) and records[peak + 1]["step_dissipation"] > 0
    return {
        **({"peak_t": max(each["t"] for each in records)} if on_a_path else {}),
        **({"peak_step": records[peak]["step"]} if is_past else {}),
    }


def warn_of_a_jump(records: Sequence[Record]) -> None:
    """If the last of some equal steps has passed over a stretch of the path."""
    last = records[-1]
    lost = last["step_dissipation"]
    if "work" in last:
        lost = max(lost, np.diff([0, *(each["work"] - each["energy"] / 2 for each in records[-2:])])[-1])
    if (fraction := lost / max(lost + last["energy"] / 2, 1e-300)) <= _LOST:
        return
    forces, most_stored = _largest_reactions(records), max(each["energy"] for each in records) / 2
    has_fallen = len(records) > 1 and forces[-2] - forces[-1] > _FALLEN * forces.max()
    if has_fallen or (fraction > _MOSTLY_LOST and lost > _MOSTLY_LOST * most_stored):
        warn(
            "jump",
            f"step {last['step']}, to t = {last['t']:.6g}, loses {fraction:.0%} of the stored energy at once. The part "
            "snaps back or the steps are too long, so the peak and the energies may be wrong; "
            'set steps.control = "path" to follow it',
        )
