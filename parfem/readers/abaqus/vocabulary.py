"""The keywords and parameters that bear on the mesh. A deck may shorten any of them."""

from collections.abc import Collection

from parfem.parallel.errors import InputError
from parfem.readers.remarks import Remark

_OF_SETS = ("GENERATE", "INSTANCE", "INTERNAL", "UNSORTED", "INPUT")
# These only tune contact.
_OF_CONTACT = ("PROPERTY", "FILLETRADIUS", "MAXRATIO", "NOOFFSET", "NOTHICK", "SCALETHICK")
# The keywords that are read, with the parameters that are applied or change nothing.
PARAMETERS = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "SYSTEM": (),
    "NSET": ("NSET", "ELSET", *_OF_SETS),
    "ELSET": ("ELSET", *_OF_SETS),
    "SURFACE": ("NAME", "TYPE", "INTERNAL", "COMBINE", "CROP", "TRIM", "INPUT", *_OF_CONTACT),
    "PART": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    "ASSEMBLY": ("NAME",),
    "INCLUDE": ("INPUT",),
    **dict.fromkeys(["ENDPART", "ENDINSTANCE", "ENDASSEMBLY"], ()),
}
GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "SYMMETRICMODELGENERATION")
NOT_APPLIED = {
    "TIE": Remark.TIE,
    **dict.fromkeys(["CONTACT", "CONTACTPAIR"], Remark.CONTACT),
    **dict.fromkeys(["EQUATION", "MPC", "COUPLING", "KINEMATICCOUPLING", "DISTRIBUTINGCOUPLING"], Remark.EQUATION),
    **dict.fromkeys(["EMBEDDEDELEMENT", "SHELLTOSOLIDCOUPLING", "FASTENER", "CYCLICSYMMETRYMODEL"], Remark.EQUATION),
    "PRE-TENSIONSECTION": Remark.EQUATION,
    **dict.fromkeys(["RIGIDBODY", "RIGIDSURFACE", "DISPLAYBODY"], Remark.RIGID),
    **dict.fromkeys(["MODELCHANGE", "IMPERFECTION", "ADJUST", "PARAMETERSHAPEVARIATION"], Remark.INPUT),
}
SECTIONS = ("SOLIDSECTION", "BEAMSECTION", "SHELLSECTION")
_NOT_SHORTENED = ("END", "PARAMETER", "KINEMATIC", "DISTRIBUTING")
_KEYWORDS = (*PARAMETERS, *GENERATORS, *NOT_APPLIED, *SECTIONS)


def full_keyword(word: str) -> str:
    """CalculiX also takes a plural, as in *NODES."""
    if word in _NOT_SHORTENED:
        return word
    if word.removesuffix("S") in PARAMETERS:
        return word.removesuffix("S")
    return _completed(word, PARAMETERS) or _completed(word, _KEYWORDS, strict=False) or word


def full_parameter(word: str, choices: Collection[str]) -> str:
    """CalculiX looks only at the start of a parameter, so it also takes a longer word, as in GENERATED."""
    return _completed(word, choices) or next((each for each in choices if word.startswith(each)), word)


def _completed(word: str, choices: Collection[str], strict: bool = True) -> str | None:
    found = [word] if word in choices else [each for each in choices if word and each.startswith(word)]
    if len(found) > 1 and strict:
        raise InputError(f"{word} may be short for {' or '.join(found)}. Write it out.")
    return found[0] if found else None
