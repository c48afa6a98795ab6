"""The command `example`."""

import difflib
import shlex
import shutil
from argparse import Namespace
from pathlib import Path

from parfem.io.files import writing
from parfem.parallel.errors import InputError

EXAMPLES = Path(__file__).parent.parent / "examples"


def main_files() -> dict[str, Path]:
    """Each example's script or case. The first line of that file says what the example is."""
    return {
        folder.name: found[0]
        for folder in sorted(EXAMPLES.iterdir())
        if (found := [path for suffix in (".py", ".toml") if (path := folder / (folder.name + suffix)).exists()])
    }


def example(options: Namespace) -> None:
    files = main_files()
    if options.name is None:
        for name, path in files.items():
            print(f"{name:<22}", path.read_text(encoding="utf-8").split("\n")[0].strip('#" '))
        return
    if options.name not in files:
        close = difflib.get_close_matches(options.name, files, 1)
        raise InputError(
            f'there is no example "{options.name}"; '
            + (f'did you mean "{close[0]}"?' if close else "list them with parfem example")
        )
    main, folder = files[options.name], options.folder or Path(options.name)
    sources = [path for path in main.parent.iterdir() if path.is_file()]
    for source in sources:
        if (folder / source.name).exists() and (folder / source.name).read_bytes() != source.read_bytes():
            raise InputError(f"{folder / source.name} exists and differs; choose another folder")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for source in sources:
            if not (folder / source.name).exists():
                shutil.copyfile(source, folder / source.name)
    quoted = shlex.quote(str(folder / main.name))
    print(f"Copied. Run it with: mpirun -n 2 {'python' if main.suffix == '.py' else 'parfem run'} {quoted}")
