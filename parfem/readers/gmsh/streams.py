"""The numbers in one section of a Gmsh file, read alike from text and from binary.

A kind of number is "int", "size" or "double". No count is believed before the data is known to be that long.
"""

import numpy as np

from parfem.readers.faults import damaged, require_data
from parfem.readers.text import parse_numbers, whole_numbers


class Stream:
    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Read `rows` records of (kind, width) fields, and return a `(rows, width)` array for each field."""
        raise NotImplementedError

    def finish(self) -> None:
        """Check that the section holds nothing more."""
        raise NotImplementedError

    def integers(self, kind: str, count: int = 1) -> list[int]:
        return self.table(count, (kind, 1))[0].ravel().tolist()

    def skip(self, kind: str, count: int) -> None:
        self.table(count, (kind, 1))


class TextStream(Stream):
    def __init__(self, text: bytes, dtype: type) -> None:
        self.values = parse_numbers(text, dtype)

    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        row_width = sum(width for _, width in columns)
        require_data(rows * row_width, len(self.values))
        records, self.values = self.values[: rows * row_width].reshape(rows, row_width), self.values[rows * row_width :]
        fields = []
        for kind, width in columns:
            fields.append(records[:, :width] if kind == "double" else whole_numbers(records[:, :width]))
            records = records[:, width:]
        return fields

    def finish(self) -> None:
        if len(self.values):
            raise damaged("there is more data than the counts announce")


class BinaryStream(Stream):
    def __init__(self, data: memoryview, byte_order: str, size_bytes: int) -> None:
        self.data = data
        self.formats = {"int": f"{byte_order}i4", "size": f"{byte_order}i{size_bytes}", "double": f"{byte_order}f8"}

    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        record = np.dtype([(f"f{i}", self.formats[kind], (width,)) for i, (kind, width) in enumerate(columns)])
        require_data(rows * record.itemsize, len(self.data))
        records, self.data = np.frombuffer(self.data, record, rows), self.data[rows * record.itemsize :]
        return [records[f"f{i}"].astype(float if kind == "double" else np.int64) for i, (kind, _) in enumerate(columns)]

    def finish(self) -> None:
        if bytes(self.data).strip():
            raise damaged("there is more data than the counts announce")
