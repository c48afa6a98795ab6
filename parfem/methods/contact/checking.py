"""What contact and bolts refuse. Collective."""

from parfem.fem.space import Space
from parfem.methods.contact.bolts import Shank, Slice
from parfem.methods.path import require_steady_body
from parfem.methods.problem import Problem
from parfem.parallel import reductions
from parfem.parallel.errors import InputError


def require_sound_assembly(problem: Problem, space: Space) -> list[Shank]:
    """Returns the bolts' shanks."""
    if problem.is_assembly:
        require_steady_body(problem, "contact")
    shanks = [Shank.of(bolt, problem, space) for bolt in problem.bolts]
    slices = [Slice(shank, space) for shank in shanks]
    for number, (bolt, own) in enumerate(zip(problem.bolts, slices)):
        for other, its in zip(problem.bolts[:number], slices):
            if reductions.count(space.comm, own.cells & its.cells):
                raise InputError(f"{bolt.key}.at: it is in the same shank as {other.key}; give each bolt one entry")
    return shanks
