"""A file's own numbers for its nodes and elements."""

import numpy as np

from parfem.parallel.errors import InputError
from parfem.readers.remarks import Remark, Remarks


def last_definitions(labels: np.ndarray, points: np.ndarray, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
    """The labels and points of nodes, without those that are defined again later."""
    order = np.argsort(labels, kind="stable")
    again = np.flatnonzero(np.diff(labels[order]) == 0)
    earlier, later = order[again], order[again + 1]
    if len(moved := np.unique(labels[earlier[(points[earlier] != points[later]).any(axis=1)]])):
        remarks.add(Remark.REDEFINED, f"node {moved[0]}" + f" and {len(moved) - 1} more" * (len(moved) > 1))
    return np.delete(labels, earlier), np.delete(points, earlier, axis=0)


class Numbering:
    """Finds positions from a file's numbers for its nodes or elements, which may have gaps and come in any order."""

    def __init__(self, labels: np.ndarray, noun: str) -> None:
        self.noun = noun
        self.order = np.argsort(labels, kind="stable")
        self.labels = labels[self.order]
        repeated = self.labels[1:][np.diff(self.labels) == 0]
        if len(repeated):
            raise InputError(f"{noun} {repeated[0]} is defined twice. Give each {noun} its own number.")
        self.has_gaps = len(labels) == 0 or int(self.labels[-1]) - int(self.labels[0]) >= len(labels)

    def look_up(self, labels: np.ndarray) -> np.ndarray:
        """The positions, with -1 for each number that is not defined."""
        if not len(self.labels):
            return np.full(labels.shape, -1)
        ranks = np.searchsorted(self.labels, labels) if self.has_gaps else labels - self.labels[0]
        ranks = np.clip(ranks, 0, len(self.labels) - 1)
        positions = self.order[ranks]
        positions[self.labels[ranks] != labels] = -1
        return positions

    def positions(self, labels: np.ndarray) -> np.ndarray:
        positions = self.look_up(labels)
        if len(missing := labels[positions < 0]):
            raise InputError(f"{self.noun} {missing[0]} is used but never defined. Add it, or export the mesh again.")
        return positions

    def members(self, labels: np.ndarray, set_name: str, remarks: Remarks) -> np.ndarray:
        """The positions of a set's members. Sets outlive their members, so those that are missing only get a remark."""
        positions = self.look_up(labels)
        remarks.add_missing(set_name, self.noun, labels[positions < 0])
        return positions[positions >= 0]

    def positions_in_range(self, first: int, last: int, step: int = 1) -> np.ndarray:
        """The positions of those of first, first + step, ..., last that exist, without listing the range."""
        span = slice(np.searchsorted(self.labels, first), np.searchsorted(self.labels, last, side="right"))
        return self.order[span][(self.labels[span] - first) % step == 0]
