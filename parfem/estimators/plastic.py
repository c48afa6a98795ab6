"""The errors of a plastic solid, from the recovered stress and strain. Both functions are collective."""

import numpy as np

from parfem.estimators.estimate import Estimate
from parfem.estimators.zz import zz
from parfem.fem.batch import Batch, by_cell
from parfem.methods.plastic.limit import LimitSolution
from parfem.methods.plastic.solution import PlasticSolution
from parfem.methods.solution import Solution
from parfem.models.inelastic import deviator, packed
from parfem.models.plasticity import Hencky
from parfem.parallel import reductions

_OF_DISSIPATION, _OF_WORK = 1.5, 0.5  # calibrated on punches and cracked strips


def work(solution: Solution) -> Estimate:
    """The square of a cell's indicator is its error in the stress times that in the strain, in the energy norms.

    A flowing cell may have nearly the right stress and quite the wrong strain. In an elastic one, this is `zz`.
    """
    assert isinstance(solution, PlasticSolution)
    of_stress, of_strain = zz(solution).indicators, zz(solution.as_if_elastic()).indicators
    return Estimate.of_squares(solution.space.comm, of_stress * np.maximum(of_stress, of_strain))


def limit_load(solution: Solution) -> Estimate:
    """By how much the mesh lifts a limit load: what its mechanism dissipates beyond a smooth one, over the loads' work.

    With e the strain deviator, e* the recovered one and s the law, that is the integral of (s(e*) - s(e)) : (e* - e).
    Cells that lock have a smooth strain and a rough pressure, which only `work` sees.
    """
    assert isinstance(solution, LimitSolution) and isinstance(solution.law, Hencky)
    law, motion, space = solution.law, solution.as_if_elastic(), solution.space
    recovered, target = motion.recovered_gradient(), solution.region_space

    def distortion(gradient: np.ndarray) -> np.ndarray:
        strain = packed(gradient, space.dim)
        if law.plane_stress:
            strain[..., 2] = -strain[..., 0] - strain[..., 1]
        return deviator(strain)

    def excess(batch: Batch) -> np.ndarray:
        both = batch.interpolate(recovered.take(batch.nodes_in(target), axis=0)), motion.gradient(batch)
        smooth, raw = map(distortion, both)
        stresses = [law.secant(each, solution.material(batch))[..., None] * each for each in (smooth, raw)]
        return batch.integrate((stresses[0] - stresses[1]) * (smooth - raw))

    dissipated = np.maximum(by_cell(space, 2 * space.degree, excess), 0)
    parts = (_OF_DISSIPATION * dissipated + _OF_WORK * work(solution).indicators ** 2) / solution.live_work
    of_mesh = reductions.total(space.comm, parts)
    # A mesh makes the factor too high, if its rule of integration does not make it too low, as the finite motion does.
    total = max(of_mesh, of_mesh / 2 + solution.shortfall)
    extras = dict.fromkeys(["goal", "load_factor"], solution.factor)
    return Estimate(total * np.sqrt(parts / (of_mesh or 1)), total, reference=abs(solution.factor), extras=extras)
