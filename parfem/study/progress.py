"""Where a run stands between two solves. With the forest and its state, this is all that a checkpoint holds."""

from dataclasses import dataclass, field

from parfem.verdict.formatting import Record
from parfem.verdict.goals import Earlier


@dataclass
class Progress:
    """The next solve is number `cycle` of load step `step`, which goes from `t_done` to `t_done` + its length."""

    step: int = 1
    cycle: int = 1
    t_done: float = 0.0
    cuts: int = 0  # how often the step has been shortened: to a half, or on a path to a third
    growth: float = 0.0  # on a path, the energy that the step is to dissipate
    last_estimate: float | None = None  # of the previous cycle of this step, in the energy norm
    hit_limit: bool = False  # whether a cap has ended a step before its tolerance
    cap: str | None = None  # the last that did
    last_goal: float | None = None  # the previous cycle's best value of the goal
    of_load_cases: dict[str, list[float | None]] = field(default_factory=dict)  # those two, by name
    most_iterations: int = 0  # of any solve so far, which tells how good the preconditioner is
    records: list[Record] = field(default_factory=list)  # the summary's cycles
    frames: list[int] = field(default_factory=list)  # the records, from 1, that have a frame of results
    warnings: list[dict[str, str]] = field(default_factory=list)  # the summary's

    def earlier(self, load_case: str) -> Earlier:
        return Earlier(*self.of_load_cases.get(load_case, (self.last_estimate, self.last_goal)))

    def begin_next_cycle(self, remembered: dict[str, Earlier]) -> None:
        self.cycle += 1
        self.last_estimate, self.last_goal = remembered.get("", Earlier())
        self.of_load_cases = {name: list(each) for name, each in remembered.items() if name}

    def begin_next_step(self, cap: str | None) -> None:
        """After one that this `cap` has ended, if any."""
        self.step, self.cycle, self.last_estimate, self.last_goal = self.step + 1, 1, None, None
        self.of_load_cases = {}
        self.hit_limit, self.cap = self.hit_limit or bool(cap), cap or self.cap
