"""From a case's [[joint]] and [[bolt]] entries to contacts and bolts."""

from parfem.case.messages import require_distinct
from parfem.case.sections import Case
from parfem.conditions.contact import Contact
from parfem.formulas import Parameters, parse
from parfem.mesh.forest import Forest
from parfem.methods.problem import Bolt


def contacts_of(case: Case, forest: Forest, parameters: Parameters) -> list[Contact]:
    require_distinct("joint", [entry.name for entry in case.joint])
    contacts = []
    for joint in (joint for joint in forest.joints if joint.kind == "contact" and joint.entry is not None):
        key, entry = f"joint[{joint.entry}]", case.joint[joint.entry or 0]
        formulas = joint.gaps if entry.gap is None else {joint.facets: entry.gap}
        gaps = {name: parse(formula, f"{key}.gap", parameters) for name, formula in formulas.items()}
        contacts.append(Contact(key, (joint.facets,), joint.name, gaps, entry.friction, joint.first_cells))
    return contacts


def bolts_of(case: Case) -> list[Bolt]:
    require_distinct("bolt", [entry.name for entry in case.bolt])
    keys = [f"bolt[{number}]" for number in range(len(case.bolt))]
    return [Bolt(key, each.name or key, each.at, each.preload, each.axis) for key, each in zip(keys, case.bolt)]
