"""The warnings of solids that do not fit, where the case has not said what to make of that."""

from collections.abc import Iterator

from parfem.mesh.joints import Joint
from parfem.mesh.roots.root_mesh import MeshWarning
from parfem.parallel.errors import shown_point

_MOST_LISTED = 3


def joint_warnings(joints: list[Joint]) -> Iterator[MeshWarning]:
    unasked = [joint for joint in joints if joint.entry is None and any(joint.misfit)]
    if apart := [joint for joint in unasked if joint.kind == "apart"]:
        reach = max(abs(gap) for joint in apart for gap in joint.misfit)
        yield MeshWarning(
            "near-miss",
            f"{_listed(apart)}. They are not joined there, and can pass through each other; to join them, set "
            f"mesh.join = {2 * reach:.1g}, and add a [[joint]] if they are to be in contact",
        )
    if overlapping := [joint for joint in unasked if joint.kind == "bonded" and joint.misfit[0] < 0]:
        yield MeshWarning(
            "overlap",
            f"{_listed(overlapping)}. They are bonded there, with no stress from that; for a press fit add a "
            "[[joint]], or else draw them touching",
        )
    if closed := [joint for joint in unasked if joint.kind == "bonded" and joint.misfit[0] >= 0]:
        yield MeshWarning(
            "near-miss",
            f"{_listed(closed)}. They are bonded there, as if they touched; add a [[joint]] to say what they are",
        )


def _listed(joints: list[Joint]) -> str:
    texts = [f"{' and '.join(each.sides)} {each.fit} near {shown_point(each.at)}" for each in joints[:_MOST_LISTED]]
    more = len(joints) - _MOST_LISTED
    return "; ".join(texts) + f"; and so do {more} more pairs, which parfem inspect lists" * (more > 0)
