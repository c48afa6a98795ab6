"""PETSc's options: our defaults give way to the user's, and its failures become ours."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from petsc4py import PETSc

from parfem.parallel.errors import InputError, NumericalError, ParfemError
from parfem.parallel.exchange import FEW_RANKS

Options = Mapping[str, str | int | float | None]

# PETSc's codes for a request that it does not support, a wrong or out-of-range argument, and an unknown type.
_BAD_OPTION_CODES = {56, 62, 63, 75, 86, 92}
_GATHERED = 4  # ranks into one, at each stage of a move to fewer ranks


def require_real_petsc() -> None:
    if (numbers := PETSc.ScalarType.__name__) != "float64":
        raise InputError(
            f"this PETSc is built for {numbers} numbers, and parfem needs real ones in double precision; "
            "point PETSC_DIR at such a build, and install its petsc4py"
        )


def set_user_options(words: Sequence[str]) -> None:
    """Add options as they are written on a command line, such as `["-ksp_type", "gmres", "-ksp_monitor"]`."""

    def is_name(word: str) -> bool:
        return word.startswith("-") and word[1:2].isalpha()

    for before, word, after in zip(["", *words], words, [*words[1:], "-end"]):
        if word == "-options_file" and not is_name(after):
            with petsc_failures():
                PETSc.Options().insertString(f'-options_file "{after}"')
        elif is_name(word):
            PETSc.Options()[word] = None if is_name(after) else after
        elif not is_name(before):
            raise InputError(f'"{word}" is not a PETSc option; those start with a dash, as in -- -ksp_monitor')
    if PETSc.Options().hasName("log_view"):
        PETSc.Log.begin()


def user_option(name: str) -> str | None:
    """The value that the user gave an option, or None."""
    return PETSc.Options().getString(name, "") if PETSc.Options().hasName(name) else None


def user_options_like(pattern: str) -> bool:
    """Whether the name of any of the user's options starts with a match of this regular expression."""
    return any(re.match(pattern, name) for name in PETSc.Options().getAll())


def has_package(name: str) -> bool:
    """Whether PETSc has an optional package, and `-parfem_without NAME,NAME` does not hide it."""
    return PETSc.Sys.hasExternalPackage(name) and name not in (user_option("parfem_without") or "").split(",")


def factorisation(kind: str, ranks: int, by_mumps: bool) -> Options:
    """For "lu" or "cholesky": by MUMPS across the ranks, or else by PETSc on each of a few ranks or one of many."""
    if by_mumps:
        return {"pc_type": kind, "pc_factor_mat_solver_type": "mumps"}
    direct = {"pc_type": kind, "pc_factor_mat_ordering_type": "nd"}
    if ranks > FEW_RANKS:
        return on_fewer_ranks(direct, ranks, 1)
    redundant = {"pc_type": "redundant", **{f"redundant_{name}": value for name, value in direct.items()}}
    return direct if ranks == 1 else redundant


def on_fewer_ranks(options: Options, ranks: int, most: int) -> Options:
    """The preconditioner of these `options`, moved to at `most` so many of the `ranks`.

    It moves in stages, each a telescope within the last, so that no rank hears from more than a few others at each.
    """
    if ranks <= most:
        return options
    factor = min(_GATHERED, -(-ranks // most))
    inner = {"ksp_type": "preonly", **on_fewer_ranks(options, -(-ranks // factor), most)}
    outer: Options = {"pc_type": "telescope", "pc_telescope_reduction_factor": factor}
    return {**outer, **{f"telescope_{name}": value for name, value in inner.items()}}


@contextmanager
def default_options(defaults: Options, prefix: str = "") -> Iterator[None]:
    """Put those of the `defaults` that the user has not set into PETSc's database, for the length of the block."""
    database = PETSc.Options()
    ours = {prefix + name: value for name, value in defaults.items() if not database.hasName(prefix + name)}
    for name, value in ours.items():
        database[name] = value
    try:
        with petsc_failures():
            yield
    finally:
        for name in ours:
            del database[name]


@contextmanager
def petsc_failures() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:] if "() at " not in line]
        reason = " ".join(filter(None, lines)) or str(error)
        if error.ierr in _BAD_OPTION_CODES:
            raise InputError(
                f"PETSc refuses its options: {reason}; check the options after -- and in PETSC_OPTIONS"
            ) from None
        raise NumericalError(f"PETSc failed: {reason}") from None


@contextmanager
def freeing(*objects: Any) -> Iterator[None]:
    """Destroy PETSc's objects after the block: it crashes if one that calls back into Python outlives the interpreter.

    Destroying is collective, so it is skipped after an unexpected error, at which the other ranks may not arrive.
    """
    together = True
    try:
        yield
    except BaseException as error:
        together = isinstance(error, ParfemError)
        raise
    finally:
        for part in objects if together else ():
            part.destroy()


def require_convergence(ksp: PETSc.KSP, advice: str) -> int:
    """The iterations of the last solve, which must have converged. Collective.

    It also frees the objects that Python has dropped, which PETSc keeps until all ranks ask for that together.
    """
    PETSc.garbage_cleanup(ksp.comm)
    reason = ksp.getConvergedReason()
    if reason < 0:
        names = [name for name, value in vars(PETSc.KSP.ConvergedReason).items() if value == reason]
        raise NumericalError(
            f"the linear solver failed with {names[0]} after {ksp.getIterationNumber()} iterations; {advice}"
        )
    return ksp.getIterationNumber()
