"""parfem: an MPI-parallel adaptive finite element solver.

The names in `__all__` are the public interface. They are imported on first use, so that MPI starts only when needed.
"""

import importlib
import os
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Ranks fill the cores, so threads within a rank would only compete.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

_PUBLIC = {
    "study.runs": ["run", "resume"],
    "study.results": ["Result"],
    "case.sections": ["Case"],
    "study.study": ["Study"],
    "parallel.errors": ["ParfemError", "InputError", "NumericalError"],
    "mesh.forest": ["Forest"],
    "mesh.roots.box": ["box"],
    "mesh.adapt": ["adapt"],
    "mesh.ghosts": ["Ghosts"],
    "mesh.transfer": ["Transfer"],
    "case.forest": ["load_mesh"],
    "fem.space": ["Space"],
    "fem.field": ["Field"],
    "fem.batch": ["cell_batches"],
    "models.model": ["Model"],
    "models.properties": ["Property"],
    "models.solid": ["Solid"],
    "models.inelastic": ["InelasticSolid"],
    "methods.solution": ["Solution"],
    "estimators.estimate": ["Estimate"],
    "estimators.zz": ["zz"],
    "estimators.residual": ["residual"],
    "estimators.erm": ["erm"],
    "estimators.srm": ["srm"],
    "estimators.equilibrated": ["equilibrated"],
    "estimators.subscales": ["oss", "asgs"],
    "estimators.marking": ["mark", "mark_small"],
}
_MODULES = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULES)

if TYPE_CHECKING:
    from parfem.case.forest import load_mesh as load_mesh
    from parfem.case.sections import Case as Case
    from parfem.estimators.equilibrated import equilibrated as equilibrated
    from parfem.estimators.erm import erm as erm
    from parfem.estimators.estimate import Estimate as Estimate
    from parfem.estimators.marking import mark as mark
    from parfem.estimators.marking import mark_small as mark_small
    from parfem.estimators.residual import residual as residual
    from parfem.estimators.srm import srm as srm
    from parfem.estimators.subscales import asgs as asgs
    from parfem.estimators.subscales import oss as oss
    from parfem.estimators.zz import zz as zz
    from parfem.fem.batch import cell_batches as cell_batches
    from parfem.fem.field import Field as Field
    from parfem.fem.space import Space as Space
    from parfem.mesh.adapt import adapt as adapt
    from parfem.mesh.forest import Forest as Forest
    from parfem.mesh.ghosts import Ghosts as Ghosts
    from parfem.mesh.roots.box import box as box
    from parfem.mesh.transfer import Transfer as Transfer
    from parfem.methods.solution import Solution as Solution
    from parfem.models.inelastic import InelasticSolid as InelasticSolid
    from parfem.models.model import Model as Model
    from parfem.models.properties import Property as Property
    from parfem.models.solid import Solid as Solid
    from parfem.parallel.errors import InputError as InputError
    from parfem.parallel.errors import NumericalError as NumericalError
    from parfem.parallel.errors import ParfemError as ParfemError
    from parfem.study.results import Result as Result
    from parfem.study.runs import resume as resume
    from parfem.study.runs import run as run
    from parfem.study.study import Study as Study
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'parfem' has no attribute '{name}'")
        return getattr(importlib.import_module(f"parfem.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
