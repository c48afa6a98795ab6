"""The entries of summary.json, and the same numbers as history.csv."""

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parfem.case.cracks import read_cracks
from parfem.case.probes import read_probes
from parfem.case.sections import Case
from parfem.conditions.applied import AppliedConditions
from parfem.mesh.curved.snapping import shape_gap
from parfem.mesh.partition import imbalance
from parfem.methods.magnitudes import norm_or_rounding
from parfem.methods.problem import Problem
from parfem.models.solid import STRESS_COMPONENTS
from parfem.verdict.formatting import Record
from parfem.verdict.goals import Assessment
from parfem.verdict.joints import joint_entries


def describe(case: Case, step: int, assessment: Assessment) -> Record:
    """One entry of "cycles", without its seconds. Collective."""
    goal, solution, estimate = assessment.goal, assessment.solution, assessment.estimate
    kinematics = solution.problem.kinematics

    def norm(value: float | None) -> float | None:
        return None if value is None else kinematics.whole_norm(value)

    moments = getattr(solution.reactions, "moments", None)
    record: Record = {
        "step": step,
        "t": solution.t,
        "cells": solution.forest.cell_count,
        "dofs": solution.dofs,
        "energy": kinematics.whole(solution.energy),
        "norm": norm(norm_or_rounding(solution)),
        "estimate": estimate and goal.of_whole_body(solution, estimate.total),
        "lower_bound": norm(getattr(estimate, "lower_bound", None)),
        "upper_bound": norm(getattr(estimate, "upper_bound", None)),
        "error": None,
        "effectivity": None,
        "iterations": solution.iterations,
        "imbalance": imbalance(solution.forest, solution.weights),
        "probes": read_probes(case.probe, solution),
        "reactions": _of_whole(solution.problem, solution.reactions),
        **({"reaction_moments": _of_whole(solution.problem, moments)} if moments else {}),
        "loads": load_entries(solution.problem, solution.boundary),
        **({"shape_gap": shape_gap(solution.forest)} if solution.forest.cad or solution.forest.surfaces else {}),
        **({"cracks": read_cracks(case, solution)} if case.crack else {}),
        **joint_entries(solution),
        **solution.extras,
        **{
            name: kinematics.whole(solution.extras[name])
            for name in solution.extensive_extras
            if name in solution.extras
        },
        **(estimate.extras if estimate else {}),
    }
    if solution.problem.exact is not None:
        errors = {name: norm(value) for name, value in solution.true_errors().items()}
        record |= {"error": errors.pop("energy"), "errors": errors}
        if estimate and estimate.reference is None and record["error"] > 0:
            record["effectivity"] = record["estimate"] / record["error"]
    if assessment.confirmed is not None:
        record["confirmed_estimate"] = goal.of_whole_body(solution, assessment.confirmed.total)
    return record


def load_entries(problem: Problem, boundary: AppliedConditions) -> dict[str, Any]:
    """Each load as it is applied. Collective."""
    areas, loads = boundary.resultants()
    forces, moments = _of_whole(problem, loads), _of_whole(problem, loads.moments)
    return {
        name: {"area": problem.kinematics.whole(area), "force": forces[name], "moment": moments.get(name)}
        for name, area in areas.items()
    }


def _of_whole(problem: Problem, vectors: dict[str, np.ndarray]) -> dict[str, Any]:
    return {name: problem.kinematics.whole(vector).squeeze().tolist() for name, vector in vectors.items()}


def history_csv(records: Sequence[Record]) -> str:
    """One row for each record. A user's name never starts a cell, so no spreadsheet takes one for a formula."""

    def rows() -> Iterator[dict[str, Any]]:
        for number, record in enumerate(records, 1):
            yield {"cycle": number, **dict(_flattened("", record))}

    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(column for row in rows() for column in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows())
    return text.getvalue()


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if name.endswith("load_case") and isinstance(value, str):
        value = f"case {value}"
    if isinstance(value, list):
        names = STRESS_COMPONENTS if len(value) == 6 else "xyz" if len(value) <= 3 else map(str, range(len(value)))
        value = dict(zip(names, value))
    if isinstance(value, dict):
        for key, part in value.items():
            # A probe named "a.x" must not take the column of a component of "a".
            column = f'"{key}"' if key.rpartition(".")[0] in value else key
            if key != "singular_spots" or name.endswith("probes"):
                yield from _flattened(f"{name}.{column}" if name else column, part)
    else:
        yield name, value
