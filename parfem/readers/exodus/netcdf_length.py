"""Detects a classic netCDF file that is cut short. The netCDF library reads the missing part as zeros."""

import math
from pathlib import Path
from typing import BinaryIO

from parfem.readers.faults import damaged

_TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def check_length(path: Path) -> None:
    with path.open("rb") as file:
        magic = file.read(4)
        if magic[:3] == b"CDF" and (needed := _Header(file, magic[3]).data_end()) > path.stat().st_size:
            raise damaged(f"the header announces {needed} bytes but there are {path.stat().st_size}")


class _Header:
    def __init__(self, file: BinaryIO, version: int) -> None:
        self.file = file
        self.count_bytes, self.offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8

    def data_end(self) -> int:
        """Where the last variable ends, leaving out those that grow with time: they have a dimension of length 0."""
        self._integer(self.count_bytes)
        lengths = []
        for _ in self._list():
            self._skip_values(1)
            lengths.append(self._integer(self.count_bytes))
        self._skip_attributes()
        end = 0
        for _ in self._list():
            self._skip_values(1)
            shape = [lengths[self._integer(self.count_bytes)] for _ in range(self._integer(self.count_bytes))]
            self._skip_attributes()
            size = math.prod(shape) * _TYPE_BYTES[self._integer(4)]
            self._integer(self.count_bytes)
            begin = self._integer(self.offset_bytes)
            end = max(end, begin + size if size else 0)
        return end

    def _integer(self, width: int) -> int:
        data = self.file.read(width)
        if len(data) < width:
            raise damaged("the header is incomplete")
        return int.from_bytes(data, "big")

    def _list(self) -> range:
        self._integer(4)
        return range(self._integer(self.count_bytes))

    def _skip_values(self, width: int) -> None:
        self.file.seek(-(-self._integer(self.count_bytes) * width // 4) * 4, 1)

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip_values(1)
            self._skip_values(_TYPE_BYTES[self._integer(4)])
