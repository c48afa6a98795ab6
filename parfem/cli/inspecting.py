"""The command `inspect`."""

import json
import sys
from argparse import Namespace

from parfem.cad.flaws import Flawed
from parfem.io.inspection import describe, inspect_mesh
from parfem.io.readers import read_mesh


def inspect(options: Namespace) -> None:
    try:
        mesh = read_mesh(options.mesh, size=options.size, join=options.join, joints=())
    except Flawed as refusal:
        if options.html:
            from parfem.report.flaw_page import write_flaw_page  # slow to import

            write_flaw_page(options.html, options.mesh, refusal)
            print(f"Wrote {options.html}, which shows the place", file=sys.stderr)
        raise
    report = inspect_mesh(mesh)
    if options.html:
        from parfem.report.part_page import write_part_page  # slow to import

        write_part_page(options.html, options.mesh, mesh, report)
        print(f"Wrote {options.html}", file=sys.stderr)
    print(json.dumps(report, indent=1) if options.json else describe(report))
