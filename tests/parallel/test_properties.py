"""Reading a property never communicates, so that no rank can wait for ever on one that another did not read.

Every property of the solver is watched through runs of every kind. Those that were released may communicate on their
first use, and no other may read one of those, even if it is cached by then.
"""

import importlib
import inspect
import pkgutil
import re
import sys
from functools import cached_property

import pytest
from mpi4py import MPI

import parfem
from parfem.parallel.kept import kept
from tests.clusters.cases import cracking
from tests.study import runs
from tests.support.cases import example, unit_box

RELEASED = {
    *(f"Forest.{name}" for name in ("cell_count", "vertices", "interfaces")),
    *(f"Solution.{name}" for name in ("norm", "region_space", "results")),
    "Space.coordinates",
    "Result.fields",
}
WITHOUT_RANKS = (
    "__main__",
    "examples",
    "cad",
    "readers",
    "report",
    "cli",
    "formulas",
    "io",
    "mesh.roots",
    "mesh.curved",
)
COMMUNICATING = {
    name for name in dir(MPI.Intracomm) if re.search("(?i)allred|allgath|toall|bcast|scan|barrier|send|recv", name)
}
COMMUNICATING |= {"gather", "Gather", "Gatherv", "Scatter", "Scatterv", "Reduce"}
SHORT = ["adapt.max_cycles=2", "output.fields=all"]
HELD = {"on": "xmin", "displacement": [0, 0]}
SOLID = {
    "mesh": unit_box("triangle"),
    "physics": {"model": "elasticity", "degree": 2},
    "material": [{"E": "1 + (x > 0.3)", "nu": 0.3}],
    "boundary": [{"on": "xmin", "spring": 1}, {"on": "ymin", "sliding": True}, {"where": "y > 0.8", "force": [1, 0]}],
    "probe": [{"name": "tip", "at": [1, 1]}],
    "adapt": {"goal": "peak", "coarsen": True},
}
CASES = [
    (SOLID, []),
    (SOLID, ["load_case=[{name='a',factors={}},{name='b',factors={}}]", "section={name='s',from=[0.5,0],to=[0.5,1]}"]),
    (SOLID, ["adapt.goal=tip", "physics.plane=axisymmetric", "boundary.1={on='ymin',uy=0}"]),
    (SOLID | {"boundary": [HELD, {"on": "xmax", "force": [0, 1]}], "adapt": {}}, ["physics.method=mixed"]),
    (
        SOLID | {"boundary": [HELD, {"on": "xmax", "force": [0, 1]}], "adapt": {}},
        ["physics.method=smart", "physics.degree=1"],
    ),
    (example("mhm_manufactured"), []),
    (example("ad1_outflow_layer"), []),
    (example("l_shape"), ["adapt.closure=true", "physics.degree=1", "adapt.estimator=erm", "adapt.local_levels=1"]),
    (example("cracked_plate"), []),
    (cracking("damage", 1), ["steps={control='path',max_steps=2}", "adapt.max_cycles=1"]),
    (runs.PLASTIC, ["steps.count=1"]),
    (runs.PLASTIC, ["boundary.1={on='xmax',traction=[0,1]}", "adapt.goal=failure"]),
    (runs.CONTACT, ["steps.count=1"]),
    (runs.FRACTURE, ["steps.max_steps=3"]),
    (cracking("damage", 2), ["adapt={coarsen=true,max_cycles=2}"]),
]


def solver_classes():
    for module in pkgutil.walk_packages(parfem.__path__, "parfem."):
        if not module.name.removeprefix("parfem.").startswith(WITHOUT_RANKS):
            members = vars(importlib.import_module(module.name)).values()
            yield from (each for each in members if inspect.isclass(each) and each.__module__ == module.name)


class Watch:
    """`faults` are the unreleased properties within which anything collective has been called."""

    def __init__(self, patch):
        self.reading, self.unread, self.faults = [], {}, set()
        for owner in solver_classes():
            for name, member in list(vars(owner).items()):
                if isinstance(member, property | cached_property) and not getattr(owner, "_is_protocol", False):
                    is_released = any(f"{base.__name__}.{name}" in RELEASED for base in owner.__mro__)
                    patch.setattr(owner, name, self._watched(member, f"{owner.__name__}.{name}", is_released))

    def _watched(self, member, name, is_released):
        def read(instance):
            self.unread.pop(name, None)
            if is_released:
                self.faults.update(self.reading)
                return member.__get__(instance)
            self.reading.append(name)
            sys.setprofile(self._on_event)
            try:
                return member.__get__(instance)
            finally:
                self.reading.pop()
                sys.setprofile(self._on_event if self.reading else None)

        self.unread[name] = set((member.fget if isinstance(member, property) else member.func).__code__.co_names)
        return property(read)

    def _on_event(self, frame, event, _):
        """A `kept` function counts though it may have its result already."""
        if event == "call" and (frame.f_code is kept(len).__code__ or COMMUNICATING & {*frame.f_code.co_names}):
            self.faults.update(self.reading)


def watched_runs(comm, folder, sabotage=False):
    with pytest.MonkeyPatch.context() as patch:
        if sabotage:
            patch.setattr(parfem.Solution, "dofs", property(lambda self: self.space.comm.allreduce(self.u.values.size)))
            patch.setattr(parfem.Solution, "t", property(lambda self: self.boundary.t + 0 * self.forest.cell_count))
        watch = Watch(patch)
        for case, overrides in CASES[: 1 if sabotage else None]:
            result = parfem.run(case, folder, overrides=SHORT + overrides, overwrite=True, comm=comm)
        assert result.fields and parfem.Ghosts(result.solution.forest).ranks is not None
        return watch.faults, watch.unread


def test_no_unreleased_property_communicates(mpi, tmp_path):
    faults, unread = zip(*mpi.all(2, watched_runs, tmp_path))
    assert set.union(*faults) == set()
    # The few that no run has read must not even name a way to the other ranks.
    suspect = {"comm", "sharing", "reductions", *(name.partition(".")[2] for name in RELEASED)}
    never = {name: names for name, names in unread[0].items() if name in unread[1]}
    assert len(never) < 10 and [name for name, names in never.items() if names & suspect] == []


def test_the_watch_finds_one_that_does(mpi, tmp_path):
    assert {"Solution.dofs", "Solution.t"} <= mpi(2, watched_runs, tmp_path, sabotage=True)[0]
