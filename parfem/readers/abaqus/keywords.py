"""An Abaqus or CalculiX deck as a list of keywords, with its comments dropped and its includes spliced in."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from parfem.parallel.errors import InputError
from parfem.readers.abaqus.vocabulary import PARAMETERS, full_keyword, full_parameter
from parfem.readers.faults import reading
from parfem.readers.includes import Includes
from parfem.readers.text import decode, read_lines

_FROM_A_STAR = re.compile(rb"\*.*")
_MORE_PARAMETERS = re.compile(rb"\n[ \t]*(?:[A-Za-z][^\n]*=|(?i:gen(?:erate|erat|era|er|e)?|internal|unsorted)\b).*")
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')


@dataclass
class Keyword:
    """`name` and the keys of `parameters` are written out, in capitals and without blanks."""

    name: str
    parameters: dict[str, str]
    place: str
    chunks: list[bytes] = field(default_factory=list)

    @property
    def data(self) -> bytes:
        return b"\n".join(self.chunks)

    @property
    def mention(self) -> str:
        """The place, for use within brackets."""
        line, _, title = self.place.partition(" (*")
        return f"*{title.removesuffix(')')} at {line}"

    def required(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"the parameter {parameter}= is missing. Add it.")
        return self.parameters[parameter]

    def rows(self) -> list[list[str]]:
        """The fields of each data line."""
        return [row for line in self.data.splitlines() if (row := _fields(line))]


def read_keywords(path: Path) -> list[Keyword]:
    keywords = [Keyword("", {}, "the start")]
    _scan(Includes(path), (path,), keywords)
    return keywords[1:]


def _fields(line: bytes) -> list[str]:
    return [text.replace('"', "").strip() for text in _FIELD.findall(decode(line)) if not text.isspace()]


def _scan(includes: Includes, chain: tuple[Path, ...], keywords: list[Keyword]) -> None:
    text = read_lines(chain[-1])
    position, counted, line = 0, 0, 1
    for star in _FROM_A_STAR.finditer(text):
        start, end = star.span()
        if start < position or text[text.rfind(b"\n", 0, start) + 1 : start].strip():
            continue
        keywords[-1].chunks.append(text[position:start])
        is_comment = star[0].startswith(b"**")
        while (
            not is_comment and text[start:end].rstrip().endswith(b",") and (more := _MORE_PARAMETERS.match(text, end))
        ):
            end = more.end()
        position = end
        if is_comment:
            continue
        line, counted = line + text.count(b"\n", counted, start), start
        keyword = _keyword(text[start:end], f"line {line}" + (f" of {chain[-1].name}" if len(chain) > 1 else ""))
        if keyword.name != "INCLUDE":
            keywords.append(keyword)
        if keyword.name == "INCLUDE" or ("INPUT" in keyword.parameters and "INPUT" in PARAMETERS.get(keyword.name, ())):
            with reading(keyword.place):
                included = includes.find(keyword.required("INPUT"), chain)
            _scan(includes, (*chain, included), keywords)
    keywords[-1].chunks.append(text[position:])


def _keyword(line: bytes, place: str) -> Keyword:
    title, *settings = _fields(line)
    place = f"{place} ({title[:40]})"
    with reading(place):
        name = full_keyword("".join(title[1:].upper().split()))
        parameters = {
            full_parameter("".join(key.upper().split()), PARAMETERS.get(name, ())): value.strip()
            for key, _, value in (setting.partition("=") for setting in settings)
        }
    return Keyword(name, parameters, place)
