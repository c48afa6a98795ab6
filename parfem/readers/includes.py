"""The files that a solver deck includes."""

from pathlib import Path

from parfem.parallel.errors import InputError

_DEEPEST = 32
_MOST_REPEATS = 256


class Includes:
    def __init__(self, deck: Path) -> None:
        self.folder = deck.parent
        self.uses: dict[Path, int] = {}

    def find(self, name: str, chain: tuple[Path, ...]) -> Path:
        """The file `name`, beside the deck or else beside the last of the `chain` of files that include it."""
        name = name.replace("\\", "/")
        found = [path.resolve() for path in (self.folder / name, chain[-1].parent / name) if path.is_file()]
        if not found:
            raise InputError(f"the included file {name!r} is missing. Copy it beside the deck, or correct its name.")
        self.uses[found[0]] = self.uses.get(found[0], 0) + 1
        if found[0] in map(Path.resolve, chain):
            raise InputError(f"{name!r} includes itself. Remove that include.")
        if len(chain) > _DEEPEST or self.uses[found[0]] > _MOST_REPEATS:
            raise InputError(
                f"includes may nest {_DEEPEST} deep and name one file {_MOST_REPEATS} times. Join the files into one."
            )
        return found[0]
