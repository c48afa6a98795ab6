"""Describes parfem's interface. COMMIT.json is what this printed for that release; never write one again."""

import argparse
import importlib
import inspect
import json
import re
import typing
from pathlib import Path

from pydantic import BaseModel

import parfem
from parfem.cli.main import build_parser

SHOWN_IN_THE_MANUAL = [
    "parfem.io.pictures.draw",
    "parfem.io.pictures.draw_crack",
    "parfem.io.pictures.picture",
    "parfem.io.pictures.read_frame",
    "parfem.io.inspection.describe",
    "parfem.io.inspection.inspect_mesh",
    "parfem.io.readers.read_mesh",
]


def arguments(function):
    """Each argument's name, and whether it is by position or keyword, with its default if that is a plain value."""
    return [
        [name, "keyword" if p.kind == p.KEYWORD_ONLY else "position", _default(p.default)]
        for name, p in inspect.signature(function).parameters.items()
    ]


def _default(value):
    plain = value is None or isinstance(value, bool | int | float | str | tuple)
    return "required" if value is inspect.Parameter.empty else repr(value) if plain else "an object"


def names():
    found = {name: getattr(parfem, name) for name in parfem.__all__}
    for path in SHOWN_IN_THE_MANUAL:
        module, _, name = path.rpartition(".")
        found[path] = getattr(importlib.import_module(module), name)
    described = {}
    for name, thing in found.items():
        plain = inspect.isclass(thing) and issubclass(thing, Exception | BaseModel)
        described[name] = [] if plain else arguments(thing)
        for member in dir(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and not hasattr(BaseModel, member) and not hasattr(Exception, member):
                value = getattr(thing, member)
                described[f"{name}.{member}"] = arguments(value) if callable(value) else []
    return described


def promised(described):
    """Without the members that the manual's page of names leaves out."""
    page = Path("docs/reference/python-names.md").read_text()
    listed = {name: members.split(", ") for name, members in re.findall(r"(\w+)\n +options: {members: \[(.*)\]", page)}
    parts = {name: name.partition(".") for name in described}
    return {n: described[n] for n, (owner, _, member) in parts.items() if member in ("", *listed.get(owner, [member]))}


def flags():
    (commands,) = [action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction)]
    return {
        f"{name} {flag}": sorted(action.choices or ())
        for name, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def _parts(annotation):
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def case_keys(section=parfem.Case, prefix=""):
    """Each key's default, then the words that it takes."""
    keys = {}
    for name, field in section.model_fields.items():
        parts = list(_parts(field.annotation))
        default = "required" if field.is_required() else _default(field.default)
        keys[prefix + name] = [default, *sorted(part for part in parts if isinstance(part, str))]
        for inner in (part for part in parts if inspect.isclass(part) and issubclass(part, BaseModel)):
            keys |= case_keys(inner, f"{prefix}{name}.")
    return keys


def _leaves(value, prefix=""):
    if not isinstance(value, dict):
        return [prefix[:-1]]
    return [leaf for name, part in value.items() for leaf in _leaves(part, f"{prefix}{name}.")]


def summary_fields(comm, examples):
    """Those of a short run of each kind."""
    short = {
        "p1_sine": ["adapt.estimator=equilibrated"],
        "point_goal": [],
        "cracked_plate": [],
        "mhm_manufactured": [],
        "e1_hole": [],
        "perforated_plate": ["steps.count=1", "boundary.2.uy=1e-4"],
    }
    cases = {name: (f"{examples}/{name}/{name}.toml", overrides) for name, overrides in short.items()}
    cases["fracture"] = Path(examples).parent / "tests/study/fixtures/fracture.toml", ["steps.max_steps=2"]
    fields = {}
    for name, (case, overrides) in cases.items():
        summary = parfem.run(case, overrides=[*overrides, "adapt.max_cycles=1"], comm=comm).summary
        fields[name] = _leaves(summary | {"cycles": summary["cycles"][-1]})
    return fields


if __name__ == "__main__":
    from mpi4py import MPI

    parts = {
        "names": promised(names()),
        "flags": flags(),
        "keys": case_keys(),
        "summary": summary_fields(MPI.COMM_SELF, "examples"),
    }
    lines = (
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in items.items()) + "\n }"
        for part, items in parts.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
