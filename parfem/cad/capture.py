"""From Gmsh's current model to a `CadModel`, which every rank can open. Runs in a child process."""

import tempfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from parfem.cad.fits import misfit_faces
from parfem.cad.flaws import closure
from parfem.cad.opening import Opened, diagonal
from parfem.mesh.curved.cad import CadEntity, CadModel, load_brep

_KINDS = {"Ellipse": "ellipse", "Cone": "cone", "Torus": "torus"}
# Samples of a built-in entity's copy, along each of its parameters.
_FEWEST_SAMPLES, _MOST_SAMPLES = 17, {1: 4097, 2: 129}
_COPY_PRECISION, _FLATNESS = 1e-10, 1e-10  # of the diagonal
_CONSTANT_CURVATURE = 2e-3
# Uneven fractions of the parameters' ranges, so that no symmetry makes two entities look alike.
_FRACTIONS = np.array([0.07, 0.29, 0.53, 0.71, 0.94])


def capture(opened: Opened) -> CadModel:
    """The edges and faces. This uses up the model, so call it last."""
    gmsh, dim = opened.gmsh, opened.dim
    model, size = gmsh.model, diagonal(gmsh)
    entities = [entity for lower in range(1, dim) for entity in model.getEntities(lower)]
    native, scale = set(model.occ.getEntities()), gmsh.option.getNumber("Mesh.ScalingFactor")
    # The apex of a cone and the poles of a sphere are edges of no length.
    measures = {entity: abs(model.occ.getMass(*entity)) if entity in native else None for entity in entities}
    entities = [entity for entity in entities if measures[entity] != 0]
    height = sum(model.getBoundingBox(-1, -1)[2::3]) / 2
    copies = {entity: _spline_through(model, entity, size) for entity in entities if entity not in native}
    marks = {entity: _samples(model, *entity)[1] for entity in entities if entity in native}
    marks |= {entity: copy.marks for entity, copy in copies.items()}
    rims = {face[1]: closure(model, [face])[1:] for face in misfit_faces(model, dim, opened.misfits)}
    brep = _written(gmsh) if native else b""

    # A script's options must not change how the model is read, since the ranks will not have them.
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Terminal", 0)
    if copies:
        load_brep(gmsh, "copies", brep) if brep else model.add("copies")
        for copy in copies.values():
            copy.add_to(model.occ)
        model.occ.synchronize()
        brep = _written(gmsh)
    load_brep(gmsh, "stored", brep)
    described = []
    for lower in range(1, dim):
        wanted = [entity for entity in entities if entity[0] == lower]
        for entity, stored in zip(wanted, _stored_tags(model, lower, [marks[entity] for entity in wanted])):
            kind, radius = _kind_and_radius(model, lower, stored, size)
            measure = measures[entity]
            sizes = radius and radius * scale, measure and measure * scale**lower
            follows = tuple(face for face, rim in rims.items() if entity in rim)
            described.append(CadEntity(lower, entity[1], stored, kind, *sizes, follows))
    return CadModel(brep, tuple(described), scale, height, opened.unit)


def _grid(dim: int, fractions: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(*[fractions] * dim, indexing="ij"), axis=-1).reshape(-1, dim)


def _samples(model: Any, dim: int, tag: int) -> tuple[np.ndarray, np.ndarray]:
    """Some parameters of an entity, flattened, and the places `(points, 3)` there."""
    low, high = model.getParametrizationBounds(dim, tag)
    parameters = (low + _grid(dim, _FRACTIONS) * (high - low)).ravel()
    return parameters, model.getValue(dim, tag, parameters).reshape(-1, 3)


class _Copy:
    """The B-spline on the unit interval or square through `points (samples, [samples,] 3)`."""

    def __init__(self, points: np.ndarray, degree: int) -> None:
        from scipy.interpolate import make_interp_spline

        self.dim, self.degree, self.poles = points.ndim - 1, degree, points
        for axis in range(self.dim):
            spline = make_interp_spline(np.linspace(0, 1, len(points)), self.poles, degree, axis=axis)
            self.poles, self.knots = np.moveaxis(spline.c, 0, axis), spline.t

    def at(self, fractions: np.ndarray) -> np.ndarray:
        from scipy.interpolate import BSpline

        values = self.poles
        for axis in range(self.dim):
            values = BSpline(self.knots, values, self.degree, axis=axis)(fractions)
        return values

    @property
    def marks(self) -> np.ndarray:
        return self.at(_FRACTIONS).reshape(-1, 3)

    def add_to(self, occ: Any) -> None:
        knots, multiplicities = np.unique(self.knots, return_counts=True)
        poles = [occ.addPoint(*pole) for pole in self.poles.swapaxes(0, self.dim - 1).reshape(-1, 3)]
        if self.dim == 1:
            occ.addBSpline(poles, degree=self.degree, knots=knots, multiplicities=multiplicities)
        else:
            occ.addBSplineSurface(
                poles, len(self.poles), -1, self.degree, self.degree, [], knots, knots, multiplicities, multiplicities
            )
        occ.remove([(0, pole) for pole in poles])


def _spline_through(model: Any, entity: tuple[int, int], size: float) -> _Copy:
    """A copy for OpenCASCADE of an entity of Gmsh's built-in kernel, which has no format to be stored in."""
    dim, tag = entity
    low, high = model.getParametrizationBounds(dim, tag)
    kind = model.getType(dim, tag)
    three_sided = dim == 2 and kind != "Plane" and len(model.getBoundary([(dim, tag)], combined=False)) == 3

    def places(count: int) -> np.ndarray:
        fractions = _grid(dim, np.linspace(0, 1, count))
        if three_sided:
            fractions[:, 1] *= fractions[:, 0]
        return model.getValue(dim, tag, (low + fractions * (high - low)).ravel()).reshape(*[count] * dim, 3)

    if (
        kind in ("Line", "Plane")
        and abs((copy := _Copy(places(2), 1)).at(np.linspace(0, 1, 7)) - places(7)).max() < _FLATNESS * size
    ):
        return copy
    count = _FEWEST_SAMPLES
    while True:
        copy, count = _Copy(places(count), 5), 2 * count - 1
        if (
            count > _MOST_SAMPLES[dim]
            or abs(copy.at(np.linspace(0, 1, count)) - places(count)).max() < _COPY_PRECISION * size
        ):
            return copy


def _written(gmsh: Any) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.brep")
        gmsh.write(str(path))
        return zlib.compress(path.read_bytes())


def _stored_tags(model: Any, dim: int, marks: list[np.ndarray]) -> list[int]:
    """Reading renumbers the entities, so each is found again by the places at the same parameters."""
    tags = [tag for _, tag in model.getEntities(dim) if dim == 2 or model.occ.getMass(dim, tag) > 0]
    stored = np.array([_samples(model, dim, tag)[1].ravel() for tag in tags])
    return [tags[((stored - places.ravel()) ** 2).sum(axis=1).argmin()] for places in marks]


def _kind_and_radius(model: Any, dim: int, tag: int, size: float) -> tuple[str, float | None]:
    """By shape and not by type, since some programs write every plane and cylinder as a spline."""
    named, (parameters, places) = model.getType(dim, tag), _samples(model, dim, tag)
    if named not in ("Line", "Plane"):
        low, high = model.getParametrizationBounds(dim, tag)
        places = model.getValue(dim, tag, (low + _grid(dim, np.linspace(0, 1, 24)) * (high - low)).ravel()).reshape(
            -1, 3
        )
    offsets = places - places.mean(axis=0)
    if abs(offsets @ np.linalg.svd(offsets, full_matrices=False)[2][dim:].T).max() < _FLATNESS * size:
        return ("line", "plane")[dim - 1], None
    try:
        found = (
            [model.getCurvature(1, tag, parameters)] if dim == 1 else model.getPrincipalCurvatures(tag, parameters)[:2]
        )
    except Exception:
        return _KINDS.get(named, "spline"), None
    *others, greatest = np.sort(np.abs(found), axis=0)
    # A torus has its tube's curvature everywhere, though the other may exceed it near the axis.
    if named == "Torus":
        values = np.sort(np.abs(found).ravel())
        return "torus", float(1 / values[np.isclose(values, values[:, None]).sum(axis=0).argmax()])
    tolerance = _CONSTANT_CURVATURE * greatest.mean()
    if np.ptp(greatest) < tolerance and named != "Cone":
        radius = float(1 / greatest.mean())
        if dim == 1 or others[0].max() < tolerance:
            return ("circle", "cylinder")[dim - 1], radius
        return "sphere" if (greatest - others[0]).max() < tolerance else "torus", radius
    return _KINDS.get(named, "spline"), None
