"""The names of a STEP file's parts, as their authors typed them.

Gmsh joins the names in an assembly with slashes, and OpenCASCADE knows only some encodings. So they get each name
quoted as in a URL, which neither can spoil.
"""

import re
from urllib.parse import quote, unquote

from parfem.mesh.roots.root_mesh import MeshWarning

_QUOTED = "parfem-quoted:"
_STRING = rb"'((?:[^']|'')*)'"
# The strings that OpenCASCADE may name a shape by: these records' first two.
_NAMING = re.compile(
    rb"(=\s*(?:PRODUCT|NEXT_ASSEMBLY_USAGE_OCCURRENCE|MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS)\s*\(\s*)"
    + _STRING
    + rb"(?:\s*,\s*"
    + _STRING
    + rb")?"
)
_NEEDS_QUOTING = re.compile(rb"[/\\&\x80-\xff]")
_DIRECTIVE = re.compile(
    r"\\X([24])\\((?:[0-9A-Fa-f]{4})*)\\X0\\|\\X\\([0-9A-Fa-f]{2})|\\S\\(.)|\\P([A-I])\\|\\\\", re.DOTALL
)
# Files ought to escape what is not ASCII, but many are in their machine's code page. Western words are mostly ASCII,
# with an accent here and there. In other scripts whole words are not, and each is told by its common letters.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x98][\x40-\xfc]){2}|(?<![A-Za-z])[\x80-\xff]{2}(?![A-Za-z])")
_SCRIPTS = {
    "gb18030": ("Chinese (GBK)", re.compile(rb"(?:[\xa1-\xa3\xa6\xb0-\xd7][\xa1-\xfe])+")),
    "cp932": ("Japanese (Shift JIS)", re.compile(rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc])+")),
    "cp1251": ("Cyrillic (Windows-1251)", re.compile(rb"[\xa8\xb8\xb9\xc0-\xff]+")),
}


def with_quoted_names(text: bytes) -> tuple[bytes, list[MeshWarning]]:
    names = [name for record in _NAMING.findall(text) for name in record[1:] if not name.isascii()]
    encoding = _encoding(b" ".join(map(_unwrapped, dict.fromkeys(names))))

    def quoted(name: bytes) -> bytes:
        if _NEEDS_QUOTING.search(name):
            name = (_QUOTED + quote(_unescaped(_unwrapped(name).decode(encoding, "replace")), safe="")).encode()
        return b"'" + name + b"'"

    text = _NAMING.sub(lambda found: found[1] + b",".join(quoted(x) for x in found.groups()[1:] if x is not None), text)
    if encoding not in _SCRIPTS:
        return text, []
    return text, [
        MeshWarning(
            "part-names",
            f'it does not say how its names are encoded, and "{_unwrapped(names[0]).decode(encoding, "replace")}" was '
            f"taken for {_SCRIPTS[encoding][0]}. If that is wrong, save the file as UTF-8",
        )
    ]


def part_names(label: str) -> tuple[str, ...]:
    """The last step of a path such as "Shapes/frame/bolt_2/bolt", without the colour that may follow it."""
    name = re.sub(r"( &( \d+)?)+$", "", label.rpartition("/")[2]).strip()
    if name.startswith(_QUOTED):
        name = unquote(name.removeprefix(_QUOTED)).strip()
    # OpenCASCADE's own names for an unnamed shape.
    unnamed = not name or name.startswith(("Open CASCADE STEP translator", "=>")) or name in ("SOLID", "COMPOUND")
    return () if unnamed else (name,)


def _unwrapped(string: bytes) -> bytes:
    """A line may end anywhere, even within a character."""
    return re.sub(rb"[\r\n]", b"", string).replace(b"''", b"'")


def _encoding(names: bytes) -> str:
    if _decodes(names, "utf-8"):
        return "utf-8"
    if not _NOT_WESTERN.search(names):
        return "cp1252"
    possible = [encoding for encoding in _SCRIPTS if _decodes(names, encoding)]
    return max(possible, key=lambda each: sum(map(len, _SCRIPTS[each][1].findall(names))), default="cp1252")


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _unescaped(name: str) -> str:
    """With the directives of ISO 10303-21 carried out."""
    page = 1  # of ISO 8859

    def carried_out(found: re.Match[str]) -> str:
        nonlocal page
        width, digits, byte, shifted, new_page = found.groups()
        if width:
            return bytes.fromhex(digits).decode(f"utf-{8 * int(width)}-be", "replace")
        if byte:
            return chr(int(byte, 16))
        if shifted:
            return bytes([ord(shifted) % 128 + 128]).decode(f"iso8859-{page}", "replace")
        if new_page:
            page = ord(new_page) - ord("A") + 1
        return "" if new_page else "\\"

    return _DIRECTIVE.sub(carried_out, name)
