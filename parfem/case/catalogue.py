"""The methods and estimators that a case can name: one record for each.

The schema takes their names and keys from here. Classes and functions are imported only when a case needs them.
"""

from __future__ import annotations

import importlib
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from parfem.formulas.values import ANY_CASE, Count, Formula, Name, Positive, Whole, one_of

ALL_SHAPES = ("triangle", "quadrilateral", "tetrahedron", "hexahedron")
SIMPLICES = ("triangle", "tetrahedron")
# What not every method takes.
FEATURES = (
    *("convection", "spring", "sliding", "contact", "temperature", "axisymmetric"),
    *("load_case", "section", "inertia_relief"),
)


@dataclass(frozen=True)
class Key:
    """A key of the case, as "table.name". If it is given, it is passed on as a keyword argument of that name."""

    path: str
    annotation: Any
    default: Any = None
    shapes_the_state: bool = False  # so it cannot change when a run is resumed
    is_formula: bool = False  # so it is passed on parsed


@dataclass(frozen=True)
class MethodRecord:
    """A model with a method. A model's first record is its default, as are its first estimator and degree."""

    model: str
    method: str
    model_class: str
    method_class: str
    estimators: tuple[str, ...]
    degrees: tuple[int, ...] = (1, 2)
    keys: tuple[Key, ...] = ()  # for the method
    vector_keys: tuple[Key, ...] = ()  # for the model: required, with a formula for each axis
    confirmers: tuple[str, ...] = ()  # the first that is not the case's own estimator confirms a stop
    failure_class: str = ""  # the method for `goal = "failure"`
    fails_on_a_path: bool = False  # which that method follows
    contact_class: str = ""  # and for contacts and bolts, if that is another
    orthotropic_class: str = ""  # the model for such materials
    marking: str = "dorfler"
    tolerances: tuple[float, float] | None = None  # its own defaults in 2D and 3D, which hold without [adapt] too
    default_if_incompressible: bool = False
    takes_own_models: bool = False
    takes: tuple[str, ...] = ()  # of the `FEATURES`
    uses_curves_at_degree_1: bool = False
    no_closure: str = ""  # why it cannot solve on the conforming closure
    note: str = ""  # what every user of it should be told


@dataclass(frozen=True)
class EstimatorRecord:
    function: str
    keys: tuple[Key, ...] = ()
    degrees: tuple[int, ...] = (1, 2)
    shapes: tuple[str, ...] = ALL_SHAPES
    takes_axisymmetry: bool = True


GOAL = Key("adapt.goal", Name)
_STABILIZATION = Key("physics.stabilization", one_of("oss", "asgs", "supg", "gls", "usfem", "none"))
_NORM = Key("physics.norm", Annotated[str, ANY_CASE])
_LOCAL_LEVELS = Key("adapt.local_levels", Whole)
_BY_RESIDUAL_OR_RECOVERY = ("estimators.erm.erm", "estimators.zz.zz")
_NONLINEAR = (
    Key("solver.nonlinear_rtol", Annotated[Positive, Field(lt=1)], 1e-3),
    Key("solver.nonlinear_iterations", Count, 300),
)
_OF_PARTS = ("spring", "sliding", "temperature", "axisymmetric", "load_case", "section")
_FORM = Key("adapt.form", one_of("projection", "jump"))

METHODS = (
    MethodRecord(
        "diffusion",
        "galerkin",
        "models.diffusion.Diffusion",
        "methods.galerkin.Galerkin",
        ("zz", "residual", "erm", "goal", "srm", "equilibrated"),
        confirmers=_BY_RESIDUAL_OR_RECOVERY,
        takes_own_models=True,
        orthotropic_class="models.orthotropy.OrthotropicConduction",
        takes=("convection", "axisymmetric", "load_case"),
    ),
    MethodRecord(
        "advection-diffusion",
        "galerkin",
        "models.advection.AdvectionDiffusion",
        "methods.stabilized.Stabilized",
        ("erm", "zz", "residual"),
        confirmers=_BY_RESIDUAL_OR_RECOVERY,
        keys=(_STABILIZATION, _NORM),
        vector_keys=(Key("physics.velocity", list[Formula]),),
        takes=("convection",),
    ),
    MethodRecord(
        "elasticity",
        "galerkin",
        "models.elasticity.Elasticity",
        "methods.galerkin.Galerkin",
        ("zz", "residual", "erm", "goal", "srm"),
        confirmers=_BY_RESIDUAL_OR_RECOVERY,
        orthotropic_class="models.orthotropy.OrthotropicElasticity",
        contact_class="methods.contact.elastic.ElasticContact",
        takes_own_models=True,
        takes=(*_OF_PARTS, "contact", "inertia_relief"),
    ),
    MethodRecord(
        "elasticity",
        "mixed",
        "models.mixed_elasticity.MixedElasticity",
        "methods.mixed.method.Mixed",
        ("oss", "asgs"),
        keys=(_STABILIZATION, _NORM),
        confirmers=("estimators.subscales.by_jumps",),
        default_if_incompressible=True,
        takes=(*_OF_PARTS, "inertia_relief"),
    ),
    MethodRecord(
        "elasticity",
        "smart",
        "models.elasticity.Elasticity",
        "methods.smart.method.Smart",
        ("zz",),
        confirmers=("estimators.erm.erm",),
        degrees=(1,),
        takes=("sliding", "section"),
        keys=(Key("physics.recovery", one_of("fit", "mean")),),
    ),
    MethodRecord(
        "elasticity",
        "mhm",
        "models.mhm_elasticity.MhmElasticity",
        "methods.mhm.method.Mhm",
        ("mhm",),
        keys=(
            Key("mhm.levels", Whole, shapes_the_state=True),
            Key("mhm.trace_degree", Whole, 1, shapes_the_state=True),
            Key("mhm.subfaces", Whole, 0, shapes_the_state=True),
            Key("mhm.alpha", Positive, shapes_the_state=True),
            Key("mhm.solver", one_of("direct", "iterative"), shapes_the_state=True),
        ),
        uses_curves_at_degree_1=True,
        no_closure="the mhm method makes its own local meshes",
    ),
    MethodRecord(
        "plasticity",
        "galerkin",
        "models.plasticity.Plasticity",
        "methods.plastic.steps.Incremental",
        ("work", "zz"),
        degrees=(2, 1),
        confirmers=("estimators.erm.erm",),
        failure_class="methods.plastic.limit.LimitAnalysis",
        takes_own_models=True,
        takes=(*_OF_PARTS, "contact"),
        no_closure="the plasticity model keeps a history in cells that it would replace",
    ),
    MethodRecord(
        "damage",
        "mixed",
        "models.damage.Damage",
        "methods.damage.method.DamageMethod",
        ("oss", "asgs"),
        degrees=(1,),
        keys=(
            _STABILIZATION,
            *_NONLINEAR,
        ),
        marking="mean",
        takes=("spring", "sliding"),
        note=(
            "The damage model is for solids that fail by sliding in shear, alike in tension and compression. It opens "
            'no cracks: for concrete, ceramics, cast iron and other brittle materials, use model = "fracture".'
        ),
        no_closure="the damage model keeps a history in cells that it would replace",
    ),
    MethodRecord(
        "fracture",
        "galerkin",
        "models.fracture.Fracture",
        "methods.fracture.method.FractureMethod",
        ("bulk",),
        degrees=(1,),
        keys=(
            Key("physics.length", Positive, shapes_the_state=True),
            Key("physics.softening", one_of("linear", "exponential", "cornelissen"), shapes_the_state=True),
            Key("physics.intact", Formula, is_formula=True),
            Key("physics.cells_per_length", Annotated[Positive, Field(ge=1)], shapes_the_state=True),
            *_NONLINEAR,
        ),
        tolerances=(0.1, 0.2),
        failure_class="methods.fracture.method.BreakingLoad",
        fails_on_a_path=True,
        takes=("spring", "sliding", "contact"),
        no_closure="the fracture model keeps a history in cells that it would replace",
    ),
)

ESTIMATORS = {
    "zz": EstimatorRecord("estimators.zz.zz"),
    "residual": EstimatorRecord("estimators.residual.residual"),
    "erm": EstimatorRecord("estimators.erm.erm", (_LOCAL_LEVELS,)),
    "srm": EstimatorRecord("estimators.srm.srm", (_LOCAL_LEVELS,), degrees=(1,), takes_axisymmetry=False),
    "equilibrated": EstimatorRecord(
        "estimators.equilibrated.equilibrated", degrees=(1,), shapes=SIMPLICES, takes_axisymmetry=False
    ),
    "oss": EstimatorRecord("estimators.subscales.oss", (_FORM,)),
    "asgs": EstimatorRecord("estimators.subscales.asgs", (_FORM,)),
    "goal": EstimatorRecord("estimators.goal.goal", (GOAL,)),
    "work": EstimatorRecord("estimators.plastic.work"),
    "bulk": EstimatorRecord("estimators.bulk.bulk"),
    "mhm": EstimatorRecord("estimators.mhm.mhm"),
}

METHOD_KEYS = {key.path: key for record in METHODS for key in (*record.vector_keys, *record.keys)}
ESTIMATOR_KEYS = {key.path: key for record in ESTIMATORS.values() for key in record.keys}


def load(name: str) -> Any:
    """The class or function that a record names by its path within parfem."""
    module, _, attribute = name.rpartition(".")
    return getattr(importlib.import_module(f"parfem.{module}"), attribute)
