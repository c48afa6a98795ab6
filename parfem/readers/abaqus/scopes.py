"""The parts and instances of an Abaqus deck. Each instance, and the deck itself, has its own numbers and names."""

from dataclasses import dataclass, field

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.abaqus.keywords import Keyword
from parfem.readers.abaqus.vocabulary import GENERATORS
from parfem.readers.faults import damaged, machine_memory, reading
from parfem.readers.numbering import Numbering
from parfem.readers.remarks import Remarks

# The index of every element that is no part of a body, such as a spring.
IGNORED = -1
_READ = {"NODE", "ELEMENT", "SYSTEM", "NSET", "ELSET", "SURFACE"}
_MEMORY_PER_TEXT_BYTE = 10


class Catalogue:
    """A scope's nodes or its elements: their indices in the whole mesh, found by label or by set name."""

    def __init__(self, noun: str) -> None:
        self.numbering = Numbering(np.empty(0, np.int64), noun)
        self.indices = np.empty(0, np.int64)
        self.sets: dict[str, list[np.ndarray]] = {}
        self.spellings: dict[str, str] = {}

    def find(self, labels: np.ndarray) -> np.ndarray:
        return self.indices[self.numbering.positions(labels)]

    def find_members(self, labels: np.ndarray, set_name: str, remarks: Remarks) -> np.ndarray:
        return self.indices[self.numbering.members(labels, set_name, remarks)]

    def extend(self, name: str, indices: np.ndarray) -> None:
        self.spellings.setdefault(name.upper(), name)
        self.sets.setdefault(name.upper(), []).append(indices[indices != IGNORED])

    def members(self, name: str) -> np.ndarray:
        parts = self.sets[name.upper()]
        if len(parts) > 1:
            parts[:] = [np.unique(np.concatenate(parts))]
        return parts[0]


@dataclass
class Scope:
    name: str = ""
    instance: Keyword | None = None
    keywords: list[Keyword] = field(default_factory=list)
    nodes: Catalogue = field(default_factory=lambda: Catalogue("node"))
    elements: Catalogue = field(default_factory=lambda: Catalogue("element"))


def split_scopes(keywords: list[Keyword]) -> list[Scope]:
    """One scope for each instance, holding its part's keywords and its own, and last the scope of the deck."""
    deck = Scope()
    parts: dict[str, Scope] = {}
    instances: dict[str, Scope] = {}
    opened: list[tuple[Keyword, Scope]] = []
    for keyword in keywords:
        with reading(keyword.place):
            if keyword.name in GENERATORS:
                raise InputError("this keyword is not supported. Export the deck with every node and element listed.")
            if keyword.name in _READ:
                (opened[-1][1] if opened else deck).keywords.append(keyword)
            elif keyword.name == "ASSEMBLY":
                opened.append((keyword, deck))
            elif keyword.name in ("PART", "INSTANCE"):
                name, known = keyword.required("NAME"), parts if keyword.name == "PART" else instances
                if name.upper() in known:
                    raise InputError(f"the name {name!r} is used twice. Rename one.")
                known[name.upper()] = Scope(name, keyword if known is instances else None)
                opened.append((keyword, known[name.upper()]))
            elif keyword.name in ("ENDPART", "ENDINSTANCE", "ENDASSEMBLY") and (
                not opened or keyword.name != f"END{opened.pop()[0].name}"
            ):
                raise InputError("nothing of this kind is open. Remove the line, or add the one that it closes.")
    if opened:
        fault = f"{opened[-1][0].place} has no *End {opened[-1][0].name.title()}"
        # A deck that goes on to its steps is whole.
        raise InputError(f"{fault}. Add it.") if any(each.name == "STEP" for each in keywords) else damaged(fault)
    for scope in instances.values():
        assert scope.instance
        with reading(scope.instance.place):
            part = scope.instance.required("PART")
            if part.upper() not in parts:
                raise InputError(f"there is no part {part!r}. Define it, or correct the name.")
            scope.keywords[:0] = parts[part.upper()].keywords
    text_bytes = sum(len(chunk) for scope in instances.values() for each in scope.keywords for chunk in each.chunks)
    if text_bytes * _MEMORY_PER_TEXT_BYTE > machine_memory():
        raise InputError(f"the {len(instances)} instances need more memory than there is. Use coarser parts.")
    if len(parts) > 1 and not instances:
        raise InputError("there are several parts but no *Instance that places them. Export the assembly with them.")
    return [*(instances or parts).values(), deck]
