"""The unit of length that a STEP or IGES file states. OpenCASCADE converts from it, and does not tell."""

import re
from collections import Counter

from parfem.mesh.curved.cad import Unit

_NAMES = {
    25.4e-6: "microinches",
    1e-3: "micrometres",
    0.0254: "mils",
    1.0: "millimetres",
    10.0: "centimetres",
    25.4: "inches",
    304.8: "feet",
    1e3: "metres",
    1e6: "kilometres",
    1609344.0: "miles",
}
_METRE_WITH = {b"": 1e3, b"KILO": 1e6, b"DECI": 100.0, b"CENTI": 10.0, b"MILLI": 1.0, b"MICRO": 1e-3, b"NANO": 1e-6}
_OF_IGES_FLAG = {1: 25.4, 2: 1.0, 4: 304.8, 5: 1609344.0, 6: 1e3, 7: 1e6, 8: 0.0254, 9: 1e-3, 10: 10.0, 11: 25.4e-6}
_PLACE_OF_IGES_FLAG = 13  # among the parameters of the global section
_LONGEST_CONVERSION = 4  # a foot may be given in inches, and those in centimetres


def step_unit(text: bytes) -> Unit | None:
    """That of most of its parts, should they differ."""
    records = dict(re.findall(rb"#(\d+)\s*=([^;']*(?:LENGTH_UNIT|MEASURE_WITH_UNIT|CONVERSION_BASED_UNIT)[^;]*)", text))
    contexts = re.findall(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    units = [records.get(number, b"") for context in contexts for number in re.findall(rb"#(\d+)", context)]
    lengths = Counter(filter(None, (_millimetres(unit, records) for unit in units if b"LENGTH_UNIT" in unit)))
    return _named(lengths.most_common(1)[0][0]) if lengths else None


def _millimetres(record: bytes, records: dict[bytes, bytes]) -> float | None:
    factor = 1.0
    for _ in range(2 * _LONGEST_CONVERSION):
        if found := re.search(rb"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)\s*,\s*\.METRE\.", record):
            return factor * _METRE_WITH.get(found[1] or b"", 0)
        if found := re.search(rb"LENGTH_MEASURE\s*\(\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)", record):
            factor *= float(found[1])
        record = records.get(next(iter(re.findall(rb"#(\d+)\s*\)", record)), b""), b"")
    return None


def iges_unit(text: bytes) -> Unit | None:
    section = b"".join(line[:72] for line in text.splitlines() if line[72:73] == b"G").lstrip()
    comma = section[2:3] if section.startswith(b"1H") else b","
    for _ in range(_PLACE_OF_IGES_FLAG):
        # A string is its length, an H, and characters that may be commas.
        string = re.match(rb" *(\d+)H", section)
        section = section[string.end() + int(string[1]) if string else 0 :].partition(comma)[2]
    flag = section.partition(comma)[0].strip() or b"1"
    return _named(_OF_IGES_FLAG[int(flag)]) if section and flag.isdigit() and int(flag) in _OF_IGES_FLAG else None


def _named(millimetres: float) -> Unit:
    rounded = float(f"{millimetres:.7g}")
    return Unit(_NAMES.get(rounded, f"units of {rounded:g} mm"), rounded)
