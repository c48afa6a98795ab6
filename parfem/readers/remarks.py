"""What a file says and parfem does not apply, gathered into one warning of each kind."""

from collections import defaultdict
from enum import Enum

import numpy as np

from parfem.mesh.roots.root_mesh import MeshWarning

_MOST_LISTED = 4


class Remark(Enum):
    """The code of a warning, and its text around the list of places."""

    TIE = (
        "ignored-tie",
        "its ties are not applied ({}), so the tied faces are free. Where their nodes match, join them with "
        "mesh.merge = true; otherwise mesh the bodies as one part",
    )
    CONTACT = (
        "ignored-contact",
        "its contact is not applied ({}), so the faces can pass through each other. Put a support or a load in its "
        "place, or bond matching nodes with mesh.merge = true",
    )
    EQUATION = (
        "ignored-constraint",
        "its constraint equations and couplings are not applied ({}), so their nodes move independently. Put supports "
        "and loads on the faces themselves",
    )
    RIGID = (
        "ignored-constraint",
        "its rigid parts and links are not applied ({}), so their nodes move independently. Put supports and loads on "
        "the faces themselves, or give a rigid region a stiff material",
    )
    ELEMENTS = (
        "ignored-elements",
        "shells, beams, springs and masses are left out ({}), with their stiffness and all that they join. Mesh those "
        "that matter like the rest of the part",
    )
    INPUT = (
        "ignored-input",
        "some input that may change the mesh or its sets is not applied ({}). Check them with parfem inspect",
    )
    STALE = (
        "incomplete-set",
        "some sets list members that the file does not define, which are left out ({}). Check the sets that you use "
        "with parfem inspect",
    )
    UNREAD_SET = (
        "incomplete-set",
        "some sets are defined in a way that is not read ({}). List their members, or pick faces with at or where",
    )
    REDEFINED = (
        "redefined-nodes",
        "some nodes are defined again at another place, and the last one counts ({}). If they are different nodes, "
        "give each its own number",
    )
    AXISYMMETRIC = (
        "axisymmetric",
        "its elements are axisymmetric ({}), and are solved as a plane part unless the case says otherwise. Set "
        'plane = "axisymmetric" under [physics]',
    )
    OTHER_MESHES = ("other-meshes", "{}")


class Remarks:
    """`ties` has the names of the two surfaces of each tie whose surfaces are known, by its place."""

    def __init__(self) -> None:
        self.places: dict[Remark, dict[str, None]] = defaultdict(dict)
        self.ties: dict[str, list[tuple[str, ...]]] = {}

    def add(self, kind: Remark, place: str) -> None:
        self.places[kind][place] = None

    def add_missing(self, set_name: str, noun: str, labels: np.ndarray) -> None:
        if len(labels := np.unique(labels)):
            more = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
            self.add(Remark.STALE, f"{noun} {labels[0]}{more} in {set_name}")

    def warnings(self, joined: set[str]) -> list[MeshWarning]:
        """A tie needs no warning if, of each of its pairs of surfaces, one is among those `joined`, in capitals."""
        made = {tie for tie, pairs in self.ties.items() if pairs and all(joined.intersection(each) for each in pairs)}
        warnings = []
        for kind in Remark:
            if places := [place for place in self.places.get(kind, ()) if place not in made]:
                more = f"; and {len(places) - _MOST_LISTED} more" if len(places) > _MOST_LISTED else ""
                code, text = kind.value
                warnings.append(MeshWarning(code, text.format("; ".join(places[:_MOST_LISTED]) + more)))
        return warnings
