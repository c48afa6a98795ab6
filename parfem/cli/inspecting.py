"""The command `inspect`."""

import json
from argparse import Namespace

from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import read_mesh


def inspect(options: Namespace) -> None:
    report = inspect_mesh(read_mesh(options.mesh, size=options.size))
    print(json.dumps(report, indent=1) if options.json else describe(report))
