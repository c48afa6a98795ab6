"""Nastran's lists of numbers, as in 1 2 10 THRU 20 EXCEPT 14."""

from dataclasses import dataclass, field

import numpy as np

from parfem.readers.numbering import Numbering
from parfem.readers.remarks import Remarks

_LARGEST = 10**18


@dataclass
class Listing:
    """`ranges` are (first, last, step). They may span numbers that do not exist, which `singles` should not."""

    singles: list[int] = field(default_factory=list)
    ranges: list[list[int]] = field(default_factory=list)
    excepted: list[int] = field(default_factory=list)

    @staticmethod
    def of(words: list[bytes]) -> "Listing | None":
        """None if the words are no such list."""
        listing, before, excepting = Listing(), b"", False
        for word in filter(None, words):
            if word == b"ALL":
                listing.ranges.append([1, _LARGEST, 1])
            elif word in (b"EXCEPT", b"ENDTHRU") and listing.ranges:
                excepting = word == b"EXCEPT"
            elif word.isdigit() and int(word) < _LARGEST:
                number = int(word)
                # The exceptions end with the first number beyond their range.
                excepting = excepting and listing.ranges[-1][0] <= number <= listing.ranges[-1][1]
                if before == b"THRU":
                    listing.ranges.append([*sorted([listing.singles.pop(), number]), 1])
                elif before == b"BY":
                    listing.ranges[-1][2] = max(number, 1)
                else:
                    (listing.excepted if excepting else listing.singles).append(number)
            elif not (
                before.isdigit() and not excepting and {b"THRU": listing.singles, b"BY": listing.ranges}.get(word)
            ):
                return None
            before = word
        return None if before in (b"THRU", b"BY") else listing

    def fits(self, numbering: Numbering) -> bool:
        found = numbering.look_up(np.array(self.singles, np.int64))
        return bool((found >= 0).all()) and len(self.positions(numbering)) > 0

    def positions(self, numbering: Numbering) -> np.ndarray:
        singles, excepted = (numbering.look_up(np.array(each, np.int64)) for each in (self.singles, self.excepted))
        spans = np.concatenate([singles[:0], *(numbering.positions_in_range(*each) for each in self.ranges)])
        return np.concatenate([singles[singles >= 0], spans[~np.isin(spans, excepted)] if len(excepted) else spans])

    def members(self, numbering: Numbering, set_name: str, remarks: Remarks) -> np.ndarray:
        """The positions, with a remark on the numbers that do not exist."""
        numbering.members(np.array(self.singles, np.int64), set_name, remarks)
        return self.positions(numbering)
