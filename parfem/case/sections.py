"""The case: every section and key of a case file. `docs/reference/case-file.md` explains them."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar, cast

from pydantic import (
    ConfigDict,
    Field,
    PlainValidator,
    PrivateAttr,
    ValidationError,
    create_model,
    field_validator,
    model_validator,
)

from parfem.case.catalogue import ESTIMATOR_KEYS, ESTIMATORS, METHOD_KEYS, METHODS, Key
from parfem.case.messages import explain
from parfem.case.text import assign, file_beside, overridden, read_toml
from parfem.case.written import as_written, plain
from parfem.conditions import KINDS
from parfem.formulas import Parameters
from parfem.formulas.values import (
    ANY_CASE,
    LISTED,
    PARAMETERS,
    Count,
    Degree,
    Formula,
    Formulas,
    Fraction,
    Friction,
    Name,
    Names,
    Number,
    OrPercent,
    Points,
    Positive,
    Section,
    Whole,
    constant,
    formula,
    one_of,
)
from parfem.parallel.errors import InputError, about

FORMAT = 1
GIVEN_MESH = "(the mesh from Python)"  # as mesh.file

_Table = TypeVar("_Table", bound=type[Section])
_KEYS = [
    *METHOD_KEYS.values(),
    *ESTIMATOR_KEYS.values(),
    *(Key(f"boundary.{name}", annotation) for kind in KINDS for name, annotation in kind.keys.items()),
]


def _with_registered_keys(table: str) -> Callable[[_Table], _Table]:
    """Give a section the keys that methods, estimators and conditions have registered for its table."""
    fields: dict[str, Any] = {
        key.path.removeprefix(f"{table}."): (
            key.annotation | None if key.default is None else key.annotation,
            key.default,
        )
        for key in _KEYS
        if key.path.startswith(f"{table}.")
    }

    def extended(section: _Table) -> _Table:
        return cast(_Table, create_model(section.__name__, __base__=section, __module__=__name__, **fields))

    return extended


def _require_one(section: Section, *keys: str) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        named = given or keys
        raise ValueError(f"give {'only ' if given else ''}one of {', '.join(named[:-1])} and {named[-1]}")


class Box(Section):
    lower: list[Number]
    upper: list[Number]
    cells: list[Count]
    shape: Annotated[Literal["triangle", "quadrilateral", "tetrahedron", "hexahedron"], ANY_CASE]
    remove: Formula | None = None


class Curved(Section):
    on: Names
    shape: Annotated[Literal["circle", "cylinder", "sphere"], ANY_CASE]
    center: list[Number]
    radius: Positive
    axis: list[Number] | None = None


class Mesh(Section):
    file: str | None = None
    geometry: str | None = None
    merge: bool = False
    join: Annotated[Number, Field(ge=0)] | None = None
    size: Positive | None = None
    order: Degree | None = None
    box: Box | None = None
    refine: Whole = 0
    curved: Annotated[list[Curved], LISTED] = []

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        _require_one(self, "file", "box")
        if self.box and self.join is not None:
            raise ValueError("join is for geometry files; a box is one solid")
        if self.box and (self.size or self.order):
            raise ValueError("size and order are for geometry files; a box has cells")
        if self.box and self.geometry:
            raise ValueError("geometry goes with a mesh file; to mesh the CAD model, give it as file in place of box")
        return self


class Spin(Section):
    rate: Formula
    axis: list[Number] | None = None
    through: list[Number] | None = None


class Heat(Section):
    """`case` is a file's name or its tables. A run stores the tables, and then `file` says whose they were."""

    case: str | dict[str, Any]
    reference: Number = 0.0
    file: str | None = None

    @field_validator("case", mode="before")
    @classmethod
    def _names_a_case(cls, value: Any) -> Any:
        if not isinstance(value, str | Mapping):
            raise ValueError('must be the name of a case file in quotes, such as "heat.toml"')
        return value


def _formula_or_heat(value: Any) -> Any:
    return Heat.model_validate(value) if isinstance(value, Mapping | Heat) else formula(value)


@_with_registered_keys("physics")
class Physics(Section):
    model: one_of(*dict.fromkeys(record.model for record in METHODS))  # type: ignore[valid-type]
    method: one_of(*dict.fromkeys(record.method for record in METHODS)) | None = None  # type: ignore[valid-type]
    degree: Degree = 1
    plane: Annotated[Literal["strain", "stress", "axisymmetric"] | None, ANY_CASE] = None
    thickness: Positive = 1.0
    body_force: list[Formula] | None = None
    source: Formula | None = None
    gravity: list[Formula] | None = None
    spin: Spin | None = None
    temperature: Annotated[Heat | float | str, PlainValidator(_formula_or_heat)] | None = None
    inertia_relief: bool = False

    @model_validator(mode="before")
    @classmethod
    def _with_the_models_degree(cls, data: Any) -> Any:
        named = str(data.get("model")).lower() if isinstance(data, Mapping) else None
        degree = next((record.degrees[0] for record in METHODS if record.model == named), 1)
        return data if degree == 1 else {"degree": degree, **data}

    @property
    def is_axisymmetric(self) -> bool:
        return self.plane == "axisymmetric"


class Voxels(Section):
    file: str
    lower: list[Number]
    upper: list[Number]
    dataset: str | None = None


def _formula_voxels_or_table(value: Any) -> Any:
    if isinstance(value, list):
        if not value or not all(isinstance(row, list) and len(row) == 2 for row in value):
            raise ValueError("must be a number, or a formula in quotes; a curve is written [[0, 355], [0.1, 480]]")
        return [[constant(each) for each in row] for row in value]
    return Voxels.model_validate(value) if isinstance(value, Mapping) else formula(value)


class MaterialTable(Section):
    """Its other keys are the model's properties."""

    model_config = ConfigDict(extra="allow")
    section_of_other_keys: ClassVar[type[Section]] = Voxels
    __pydantic_extra__: dict[str, Annotated[Any, PlainValidator(_formula_voxels_or_table)]]
    region: Names | None = None
    axes: list[list[Formula]] | None = None


@_with_registered_keys("boundary")
class BoundaryTable(Section):
    on: Names | None = None
    where: Formula | None = None
    at: Points | None = None
    name: Name | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        _require_one(self, "on", "where", "at")
        return self


class JointTable(Section):
    name: Name | None = None
    between: Names | None = None
    at: list[Number] | None = None
    kind: Annotated[Literal["contact", "bonded", "free"], ANY_CASE] = "contact"
    friction: Friction = 0.0
    gap: Formula | None = None

    @model_validator(mode="after")
    def _suits_its_kind(self) -> Self:
        if self.between is not None and len(self.between) != 2:
            raise ValueError('between takes two regions or parts, as in ["pin", "lug"]; give each pair its own entry')
        if self.kind != "contact" and (self.friction or self.gap is not None):
            raise ValueError(f'friction and gap go with kind = "contact"; remove them from a {self.kind} joint')
        return self


class BoltTable(Section):
    name: Name | None = None
    at: list[Number]
    preload: Annotated[Number, Field(ge=0)]
    axis: list[Number] | None = None


class ExactTable(Section):
    u: Formulas
    p: Formula | None = None


@_with_registered_keys("adapt")
class Adapt(Section):
    estimator: one_of(*ESTIMATORS, "none") | None = None  # type: ignore[valid-type]
    closure: bool = False
    marking: Annotated[Literal["dorfler", "maximum", "fraction", "uniform", "mean"] | None, ANY_CASE] = None
    fraction: Fraction = 0.5
    tolerance: OrPercent = 0.01
    max_cycles: Count = 20
    max_dofs: Count = 2_000_000
    max_level: Whole | None = None
    min_size: Positive | None = None
    coarsen: bool = False
    coarsen_below: Fraction = 0.1


@_with_registered_keys("mhm")
class MhmTable(Section):
    pass


class Steps(Section):
    control: Annotated[Literal["equal", "path"], ANY_CASE] = "equal"
    count: Count | None = None
    max_cuts: Annotated[Whole, Field(le=20)] = 6
    end_below: Annotated[OrPercent, Field(gt=0, lt=1)] = 0.01
    max_steps: Count = 2000

    @model_validator(mode="after")
    def _suits_the_control(self) -> Self:
        if self.control == "equal" and self.count is None:
            raise ValueError('give count, the number of equal steps, or control = "path"')
        if self.control == "equal" and (given := {"end_below", "max_steps"} & self.model_fields_set):
            raise ValueError(f'{min(given)} goes with control = "path"; add that, or remove it')
        return self


@_with_registered_keys("solver")
class Solver(Section):
    rtol: Annotated[Positive, Field(lt=1)] | None = None


class Probe(Section):
    name: Name
    at: list[Number]
    field: Annotated[str | None, ANY_CASE] = None
    region: Name | None = None


class LoadCase(Section):
    name: Name
    factors: dict[str, Number]


class SectionTable(Section):
    name: Name
    start: list[Number] = Field(alias="from")
    to: list[Number]


class Crack(Section):
    name: Name
    tip: list[Number]
    direction: list[Number]
    radius: Positive
    symmetric: bool = False


class Output(Section):
    fields: Annotated[Literal["all", "last", "none"], ANY_CASE] = "all"
    checkpoint_every: Whole = 10
    wall_time: Positive | None = None


class Case(Section):
    """A whole case. Make one with `Case.load` or `Case.from_dict`, which explain what is wrong with bad input."""

    format: Literal[1] = 1
    parameters: dict[str, Formula] = {}
    mesh: Mesh
    physics: Physics
    material: Annotated[list[MaterialTable], LISTED] = []
    boundary: Annotated[list[BoundaryTable], LISTED] = []
    joint: Annotated[list[JointTable], LISTED] = []
    bolt: Annotated[list[BoltTable], LISTED] = []
    load_case: Annotated[list[LoadCase], LISTED] = []
    exact: ExactTable | None = None
    adapt: Adapt | None = None
    mhm: MhmTable | None = None
    steps: Steps | None = None
    solver: Solver = Solver()
    probe: Annotated[list[Probe], LISTED] = []
    section: Annotated[list[SectionTable], LISTED] = []
    crack: Annotated[list[Crack], LISTED] = []
    output: Output = Output()
    _path: Path = PrivateAttr(Path("case"))
    _read: dict[str, Any] = PrivateAttr({})
    _role: str = PrivateAttr("")
    _written: dict[str, Any] = PrivateAttr({})

    @classmethod
    def load(cls, path: str | Path, overrides: Sequence[str] = ()) -> Self:
        """Read a case file, with `overrides` such as "adapt.tolerance=0.02". Not collective."""
        with about(path):
            data = read_toml(Path(path))
        return cls.from_dict(data, path, overrides)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any], path: str | Path = "case", overrides: Sequence[str] = ()) -> Self:
        """The case with a case file's tables as dictionaries. Its files are found beside `path`. Not collective."""
        with about(path):
            data = overridden(plain(data), overrides)
            if isinstance(data.get("format"), int) and data["format"] > FORMAT:
                raise InputError(f"format: {data['format']} is newer than this parfem reads; upgrade parfem")
            try:
                case = cls.model_validate(data)
            except ValidationError as error:
                raise explain(error, cls) from None
        case._path, case._read, case._written = Path(path), plain(case), data
        return case

    def replace(self, changes: Mapping[str, Any]) -> Self:
        """A checked copy with other values, by keys as for `--set`. None removes a key. Not collective."""
        data = self.as_dict()
        for key, value in changes.items():
            with about(key):
                assign(data, key, plain(value))
        return self.from_dict(data, self.path)

    @model_validator(mode="wrap")
    @classmethod
    def _with_parameters(cls, data: Any, validate: Any) -> Self:
        given = data.get("parameters") if isinstance(data, Mapping) else None
        usable = (
            {k: v for k, v in given.items() if isinstance(v, int | float | str)} if isinstance(given, Mapping) else {}
        )
        token = PARAMETERS.set(Parameters(usable))
        try:
            return validate(data)
        finally:
            PARAMETERS.reset(token)

    @property
    def follows_path(self) -> bool:
        return self.steps is not None and self.steps.control == "path"

    @property
    def aims_at_failure(self) -> bool:
        """A probe or reaction of that name keeps it."""
        taken = [probe.name for probe in self.probe] + [
            entry.name or "+".join(entry.on or ()) for entry in self.boundary
        ]
        taken += [section.name for section in self.section]
        return getattr(self.adapt, "goal", None) == "failure" and "failure" not in taken

    @property
    def path(self) -> Path:
        """The case file, beside which its other files are found."""
        return self._path

    def selection(self, number: int) -> str:
        """The set that the `where` or `at` of a boundary entry becomes."""
        return f"({self._role}boundary[{number}])"

    def serving(self, role: str) -> Self:
        """This case as a part of another, on whose mesh its selections need names of their own."""
        served = self.model_copy()
        served._role = f"{role} "
        return served

    def as_dict(self) -> dict[str, Any]:
        """The case's tables, with each value as it was written, unless that has been changed since."""
        return as_written(plain(self), self._read, self._written)


def named_file(case: Case, name: str) -> Path:
    return file_beside(case.path, name)
