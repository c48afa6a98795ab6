"""The sets of a Nastran or OptiStruct deck: its SET cards, what it holds and loads, and HyperMesh's components."""

import re
from collections import defaultdict
from functools import cached_property

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.nastran.cards import Cards, numbers
from parfem.readers.nastran.faces import loaded_faces
from parfem.readers.nastran.lists import Listing
from parfem.readers.numbering import Numbering
from parfem.readers.raw_mesh import RawMesh, group_by
from parfem.readers.remarks import Remark
from parfem.readers.text import decode

_CONTROL_SET = re.compile(rb"\n[ \t]*SET[ \t]+(\d+)[ \t]*=((?:.*,[ \t]*\n)*.*)")
_WORD = re.compile(rb"[A-Z]+|[^\s,A-Z]+")
_NAME = re.compile(rb'\$HMNAME +(COMP|PROP)\w* +(\d+) *"([^"\n]+)"(?: +(\d+) +")?')
_SET_NAME = re.compile(rb'\$HMSET +(\d+) +\d+ *"([^"\n]+)"')
_MOVE = re.compile(rb"\$HMMOVE +(\d+).*((?:\n\$[ \d].*)*)")
# A load set is also offered value by value, unless it varies from face to face.
_MOST_PRESSURES = 20
_NONE = np.empty(0, np.int64)


class SetReader:
    """`labels`, `properties` and `places` have each element's number, its property, and its card's position."""

    def __init__(
        self,
        raw: RawMesh,
        cards: Cards,
        nodes: Numbering,
        labels: np.ndarray,
        properties: np.ndarray,
        places: np.ndarray,
    ) -> None:
        self.raw, self.cards, self.nodes = raw, cards, nodes
        self.labels, self.places, self.of_property = labels, places, dict(group_by(properties))

    @cached_property
    def elements(self) -> Numbering:
        """Some programs number each kind of element from 1, and then a number stands for the last: the solid."""
        labels = self.labels.copy()
        hidden = np.ones(len(labels), bool)
        hidden[len(labels) - 1 - np.unique(labels[::-1], return_index=True)[1]] = False
        labels[hidden] = labels.min(initial=0) - 1 - np.arange(hidden.sum())
        return Numbering(labels, "element")

    def add_groups(self) -> None:
        """The mesh is of use without these sets, so cards that cannot be read cost only those of their kind."""
        adders = {"SET": self._add_sets, "SPC": self._add_supports, "PLOAD4": self._add_pressures}
        for title, add in (adders | {"FORCE": self._add_forces}).items():
            groups = self.raw.node_groups, self.raw.element_groups
            before = [set(each) for each in groups]
            try:
                add()
            except InputError as error:
                for each, known in zip(groups, before):
                    for name in each.keys() - known:
                        del each[name]
                self.raw.remarks.add(Remark.UNREAD_SET, f"{title} cards, as {str(error).partition('. ')[0]}")
        self._add_hypermesh_names()

    def _add_sets(self) -> None:
        for number, text in _CONTROL_SET.findall(self.cards.control):
            # These also list times, frequencies and modes.
            if listing := Listing.of(_WORD.findall(text)):
                for numbering, groups in ((self.nodes, self.raw.node_groups), (self.elements, self.raw.element_groups)):
                    if listing.fits(numbering):
                        groups[f"set_{int(number)}"].append(listing.positions(numbering))
        for number, *words in self.cards.each("SET1"):
            # The card does not say what it lists.
            listing = Listing.of(words)
            of_elements = listing and not listing.fits(self.nodes) and listing.fits(self.elements)
            self._add_set(number, b"ELEM" if of_elements else b"GRID", listing)
        for number, kind, *words in self.cards.each("SET3"):
            self._add_set(number, kind, Listing.of(words))
        for number, kind, how, *words in self.cards.each("SET"):
            is_list = how in (b"", b"LIST") or (kind, how) == (b"ELEM", b"PROP")
            self._add_set(number, b"PROP" if how == b"PROP" else kind, Listing.of(words) if is_list else None)

    def _add_set(self, number: bytes, kind: bytes, listing: Listing | None) -> None:
        name = f"set_{decode(number).lstrip('0')}"
        if kind not in (b"GRID", b"ELEM", b"PROP"):
            return
        if listing is None:
            self.raw.remarks.add(Remark.UNREAD_SET, name)
        elif kind == b"GRID":
            self.raw.node_groups[name].append(listing.members(self.nodes, name, self.raw.remarks))
        elif kind == b"ELEM":
            self.raw.element_groups[name].append(listing.members(self.elements, name, self.raw.remarks))
        else:
            known = np.array(list(self.of_property), np.int64)
            chosen = known[listing.positions(Numbering(known, "property"))]
            self.raw.element_groups[name] += [self.of_property[each] for each in chosen]

    def _add_supports(self) -> None:
        """A support set that holds different components at different nodes is also offered by components."""
        parts: dict[tuple[int, int], list[np.ndarray]] = defaultdict(list)
        table = self.cards.table("SPC", 7)
        rows = np.concatenate([table[:, [0, 1, 2]], table[:, [0, 4, 5]]])
        numbered = np.char.isdigit(rows[:, 1])
        for number in np.unique(rows[~numbered & (rows[:, 1] != b""), 0]):
            self.raw.remarks.add(Remark.UNREAD_SET, f"spc_{decode(number)}")
        sets, nodes, components = numbers(rows[numbered], np.int64).T
        for number, chosen in group_by(sets):
            for held, same in group_by(components[chosen]):
                labels = nodes[chosen[same]]
                parts[number, held].append(self.nodes.members(labels[labels > 0], f"spc_{number}", self.raw.remarks))
        for (number, held), card in zip(
            numbers(self.cards.table("SPC1", 2), np.int64).tolist(), self.cards.each("SPC1")
        ):
            if listing := Listing.of(card[2:]):
                parts[number, held].append(listing.members(self.nodes, f"spc_{number}", self.raw.remarks))
            else:
                self.raw.remarks.add(Remark.UNREAD_SET, f"spc_{number}")
        _add_whole_and_parts(self.raw.node_groups, "spc", parts)

    def _add_pressures(self) -> None:
        table = self.cards.table("PLOAD4", 8)
        numbered = np.char.isdigit(table[:, 1])
        for number in np.unique(table[~numbered, 0]):
            self.raw.remarks.add(Remark.UNREAD_SET, f"pload4_{decode(number)}")
        table = table[numbered]
        is_range = table[:, 6] == b"THRU"
        table[is_range, 6] = b""
        values, pressures = numbers(table[:, [0, 1, 6, 7]], np.int64), numbers(table[:, 2], float)
        parts: dict[tuple[int, object], list[np.ndarray]] = defaultdict(list)
        for number, cards in group_by(values[:, 0]):
            levels, level_of = np.unique(pressures[cards], return_inverse=True)
            for level, same in group_by(level_of * (len(levels) <= _MOST_PRESSURES)):
                single, ranges = (values[cards[same][is_range[cards[same]] == flag]] for flag in (False, True))
                elements = self.elements.look_up(single[:, 1])
                self.raw.remarks.add_missing(f"pload4_{number}", "element", single[elements < 0, 1])
                grids = np.where(single[:, 2:] > 0, self.nodes.look_up(single[:, 2:]), -1)[elements >= 0]
                in_ranges = np.concatenate(
                    [_NONE, *(self.elements.positions_in_range(*row) for row in ranges[:, 1::2])]
                )
                elements = np.concatenate([elements[elements >= 0], in_ranges])
                grids = np.concatenate([grids, np.full((len(in_ranges), 2), -1)])
                faces, unclear = loaded_faces(self.raw, elements, grids)
                parts[number, f"{levels[level]:.7g}"].append(faces)
                if len(unclear):
                    where = f"pload4_{number}, which names no face of element {self.labels[unclear[0]]}"
                    self.raw.remarks.add(Remark.UNREAD_SET, where)
        _add_whole_and_parts(self.raw.element_groups, "pload4", parts)

    def _add_forces(self) -> None:
        sets, labels = numbers(self.cards.table("FORCE", 2), np.int64).T
        for number, rows in group_by(sets):
            name = f"force_{number}"
            self.raw.node_groups[name].append(self.nodes.members(labels[rows], name, self.raw.remarks))

    def _add_hypermesh_names(self) -> None:
        """A component holds the elements that are moved to it, that follow its comment, or that have its property."""
        notes, groups = self.cards.notes, self.raw.element_groups
        named = _NAME.findall(notes)
        component = np.zeros(len(self.labels), np.int64)
        markers = np.append(0, numbers(self.cards.table("HMCOMP", 1), np.int64))
        component[:] = markers[np.searchsorted(self.cards.places("HMCOMP"), self.places)]
        for number, text in _MOVE.findall(notes):
            lines = [line[1:].rjust(len(line)) for line in text.split(b"\n")]
            if listing := Listing.of([line[at : at + 8].strip() for line in lines for at in range(0, len(line), 8)]):
                component[listing.positions(self.elements)] = int(number)
        of_component = dict(group_by(component))
        for kind, number, name, own_property in named:
            if kind == b"PROP":
                members = self.of_property.get(int(number), _NONE)
            else:
                guessed = self.of_property.get(int(own_property or number), _NONE)
                listed = of_component.get(int(number), _NONE)
                members = (
                    listed if len(listed) and not own_property else np.append(listed, guessed[component[guessed] == 0])
                )
            if _is_free(decode(name), groups):
                groups[decode(name)].append(members)
        for number, name in _SET_NAME.findall(notes):
            for kind_of_groups in (groups, self.raw.node_groups):
                if f"set_{int(number)}" in kind_of_groups and _is_free(decode(name), kind_of_groups):
                    kind_of_groups[decode(name)] = kind_of_groups[f"set_{int(number)}"]


def _is_free(name: str, groups: dict[str, list[np.ndarray]]) -> bool:
    """A name in a comment is only another name, and must not change what an existing one means."""
    return name not in groups and name != "boundary"


def _add_whole_and_parts(groups: dict[str, list[np.ndarray]], title: str, parts: dict) -> None:
    """`parts` has the members by the number of their set and by what tells them apart within it."""
    by_set = defaultdict(list)
    for (number, part), members in parts.items():
        by_set[number].append((part, members))
    for number, own in by_set.items():
        for part, members in own:
            groups[f"{title}_{number}"] += members
            if len(own) > 1:
                groups[f"{title}_{number}_{part}"] += members
