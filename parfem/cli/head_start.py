"""Meshing a case's CAD model while the solver loads.

The case is not checked yet, so this is a guess at what the run will ask for. If it is wrong, the run meshes anew.
"""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from warnings import catch_warnings

from parfem.case.text import file_beside, overridden, read_toml
from parfem.parallel.errors import ParfemError
from parfem.readers.formats import geometry_suffix


@contextmanager
def head_start(options: Namespace) -> Iterator[None]:
    with ExitStack() as stack:
        # A pipe can be read only once.
        if options.command in ("run", "check") and not getattr(options, "requeued", False) and options.case.is_file():
            with suppress(ParfemError, LookupError, TypeError, ValueError, AttributeError, OSError):
                _start(stack, options)
        yield


def _start(stack: ExitStack, options: Namespace) -> None:
    with catch_warnings(action="ignore"):
        case = overridden(read_toml(options.case), options.set)
    mesh, physics = case["mesh"], case["physics"]
    if geometry_suffix(path := file_beside(options.case, mesh["file"])) and path.is_file():
        from parfem.cad.fits import Closing
        from parfem.cad.requests import meshing_request
        from parfem.cad.sizes import Sizing
        from parfem.readers.isolation import started_early

        size, join = (None if mesh.get(key) is None else float(mesh[key]) for key in ("size", "join"))
        is_straight = physics.get("degree", 1 + (physics["model"] == "plasticity")) == 1
        order = mesh.get("order") or (1 if is_straight else None)
        closing = Closing(join, bool(case.get("joint")) or join is not None)
        stack.enter_context(started_early(*meshing_request(path, closing, Sizing(size), order)))
