"""From the bytes of a case file, and `--set` overrides, to plain dictionaries."""

import codecs
import copy
import json
import os
import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from parfem.parallel.errors import InputError, about

_MOST_BYTES = 10_000_000
_MOST_PARTS = 10  # of a key
_THOUSANDS = "it has a thousands comma or a decimal comma; write 1000 or 1_000 for a thousand, and a point as in 0.3"
# UTF-32's mark starts with UTF-16's, so it is tried first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CURES = [
    (r"""^[^"'#]*[=,\[]\s*[-+]?[1-9]\d{0,2}(,\d{3})*,0\d\d(?!\d)""", _THOUSANDS),
    (r"=\s*[-+]?[1-9]\d{0,2},\d{3}(?!\d)", _THOUSANDS),
    (r"\[[^\]\"']*\d,0\d", "it has a decimal comma; write a point, as in 0.3"),
    (r"=\s*[-+]?\d+,\d", "it has a decimal comma; write a point, as in 0.3"),
    (r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))", "a number needs a digit on both sides of its point, as in 0.5 and 2.0"),
    (r'"[^"]*\\', "write a path with / or in single quotes"),
    (r"[\u201c\u201d\u2018\u2019]", 'use plain quotes, "'),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (
        r"""=\s*(?![\s"'\[{]|true|false|[-+]?[\d._]+([eE][-+]?\d+)?\s*(#|,|}|$))""",
        "put text and formulas in quotes, and leave out units",
    ),
]


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as stream:
            raw = stream.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}; check the path") from None
    if len(raw) > _MOST_BYTES:
        raise InputError("it is too large for a case file; give the .toml file, which names the mesh")
    text, guessed = _decoded(raw)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    try:
        data = tomllib.loads(text)
    except RecursionError:
        raise InputError("its brackets are nested too deeply for a case file") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip() if place else text.strip().split("\n")[-1]
        cure = next((cure for pattern, cure in _CURES if re.search(pattern, line)), "a case file is written in TOML")
        if "overwrite" in str(error) or "twice" in str(error):
            cure = "a key or table is given twice; remove one, or write [[name]] for each entry of a list"
        if guessed and not line.isascii():
            cure = "the file is not in UTF-8; save it as UTF-8"
        raise InputError(f"{error}: {line[:80]!r}; {cure}") from None
    _refuse_escapes_in_paths(data)
    # A wrong guess at the code page can only spoil comments, which do not matter, and names.
    if guessed and (name := re.search(r"[^']*[^\0-\x7f][^']*", repr(data))):
        advice = f'its name "{name[0]}" is read as Windows-1252; if that is wrong, save the file as UTF-8'
        warnings.warn(f"{path} is not in UTF-8, so {advice}", stacklevel=1)
    return data


def _refuse_escapes_in_paths(value: Any, key: str = "") -> None:
    """Within double quotes, the backslash of a Windows path and the letter after it may be one control character."""
    if isinstance(value, dict | list):
        for name, each in value.items() if isinstance(value, dict) else enumerate(value):
            _refuse_escapes_in_paths(each, f"{key}[{name}]" if isinstance(value, list) else f"{key}.{name}".lstrip("."))
    elif isinstance(value, str) and key.endswith((".file", ".geometry")) and re.search(r"[\b\t\n\f\r]", value):
        raise InputError(
            f"{key}: in {json.dumps(value, ensure_ascii=False)} a backslash and the letter after it are read as one "
            "control character; write a path with / or in single quotes"
        )


def _decoded(raw: bytes) -> tuple[str, bool]:
    """The text, and whether its code page is a guess."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding), False
    except UnicodeDecodeError:
        # Line by line, since two editors may have had their turns.
        return "".join(map(_utf8_or_windows, raw.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True))), True


def _utf8_or_windows(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def file_beside(case: Path, name: str) -> Path:
    """A file that a case names: from its own folder or from `~`, with slashes either way."""
    return case.parent / os.path.expanduser(name.replace("\\", "/"))


def overridden(data: Mapping[str, Any], overrides: Sequence[str]) -> dict[str, Any]:
    """A copy of `data` with each KEY=VALUE applied. An entry of a list is `material.0.E` or `material[0].E`."""
    data = copy.deepcopy(dict(data))
    for override in overrides:
        key, equals, text = override.partition("=")
        if not equals:
            raise InputError(f"--set {override}: write KEY=VALUE, as in --set adapt.tolerance=0.02")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text.strip()
        _refuse_escapes_in_paths(value, key.strip())
        with about(f"--set {override}"):
            assign(data, key, value)
    return dict(data)


def assign(data: dict[str, Any], key: str, value: Any) -> None:
    parts = re.sub(r"\[(\d+)\]", r".\1", key.strip()).split(".")
    if not all(parts) or len(parts) > _MOST_PARTS:
        raise InputError("write the key with a point between its parts, as in adapt.tolerance")
    _assign(data, parts, value)


def _assign(holder: Any, parts: list[str], value: Any) -> None:
    if isinstance(holder, list) and not parts[0].isdecimal() and len(holder) == 1:
        holder = holder[0]
    place: Any = parts[0]
    if isinstance(holder, list):
        if not place.isdecimal() or int(place) >= len(holder):
            raise InputError(f"that list has {len(holder)} entries; name one by its number from 0, as in material.0.E")
        place = int(place)
    elif not isinstance(holder, dict):
        raise InputError(f'the key before "{place}" is a single value; set that key itself')
    if len(parts) == 1:
        holder[place] = value
    else:
        _assign(holder[place] if isinstance(holder, list) else holder.setdefault(place, {}), parts[1:], value)
