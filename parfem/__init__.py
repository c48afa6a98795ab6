"""parfem: an MPI-parallel adaptive finite element solver.

The names in `__all__` are the public interface. They are imported on first use, so that MPI starts only when needed.
"""

import importlib
import os
from typing import Any

__version__ = "0.2.0"

# Ranks fill the cores, so threads within a rank would only compete.
for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")

_PUBLIC = {
    "study.runs": ["run", "resume", "Result"],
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


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'parfem' has no attribute '{name}'")
    return getattr(importlib.import_module(f"parfem.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
