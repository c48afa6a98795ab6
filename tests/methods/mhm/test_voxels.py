import tracemalloc

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mpi4py import MPI

import parfem
from parfem.io.voxels import read_voxels
from tests.support.cases import cycles_of, unit_box


def save(folder, array, kind):
    if kind == "h5":
        with h5py.File(folder / "E.h5", "w") as file:
            file.create_dataset("scan/E", data=array, compression="gzip")
        return folder / "E.h5"
    np.save(folder / "E.npy", np.asfortranarray(array) if kind == "fortran" else array)
    return folder / "E.npy"


def read(path, lower, upper, dataset=None):
    shape = "quadrilateral" if len(lower) == 2 else "hexahedron"
    return read_voxels(
        parfem.box(MPI.COMM_SELF, lower, upper, [1] * len(lower), shape), path, dataset, lower, upper, "E"
    )


@settings(max_examples=25)
@given(
    shape=st.tuples(*[st.integers(1, 300)] * 2) | st.tuples(*[st.integers(1, 70)] * 3),
    kind=st.sampled_from(["npy", "fortran", "h5"]),
    dtype=st.sampled_from(["u1", "<i4", ">f4", "f8"]),
)
def test_each_point_gets_the_value_of_its_voxel(tmp_path_factory, shape, kind, dtype):
    random, lower, upper = (
        np.random.default_rng(0),
        np.array([-1, 2, 0])[: len(shape)],
        np.array([3, 2.5, 9])[: len(shape)],
    )
    array = random.integers(1, 200, shape).astype(dtype)
    voxels = read(save(tmp_path_factory.mktemp("voxels"), array, kind), lower, upper)
    indices = random.integers(0, shape, (20, 5, len(shape)))
    x = lower + (upper - lower) * (indices + random.uniform(0.01, 0.99, indices.shape)) / shape
    assert np.array_equal(voxels(x), array[tuple(np.moveaxis(indices, -1, 0))])
    assert voxels(np.array([lower, upper])).tolist() == [array.flat[0], array.flat[-1]]
    assert voxels(x[:0]).shape == (0, 5) and not voxels.derivative(0)(x).any()


def test_only_the_tiles_in_use_are_read(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("E", (4000,) * 3, "f8", chunks=(32,) * 3, fillvalue=2)[2000, 2000, 2000] = 5
    voxels = read(tmp_path / "huge.h5", [0] * 3, [4000] * 3)
    tracemalloc.start()
    values = voxels(np.array([[0.5] * 3, [2000.5] * 3, [3999.5] * 3]))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert values.tolist() == [2, 5, 2] and peak < 2e6


def case_with(physics, name, value):
    solid = physics["model"] == "elasticity"
    return {
        "mesh": unit_box("quadrilateral", 4),
        "physics": physics | ({"body_force": [1, -1]} if solid else {"source": 1}),
        "material": [{name: value, **({"nu": 0.3} if solid else {})}],
        "boundary": [{"on": "xmin", **({"displacement": [0, 0]} if solid else {"value": 0})}],
        "probe": [{"name": "at", "at": [0.6, 0.4], "field": "von_mises" if solid else "flux"}],
    }


@pytest.mark.parametrize(
    ("physics", "name", "kind"),
    [
        ({"model": "elasticity", "method": "mhm"}, "E", "h5"),
        ({"model": "elasticity", "method": "mixed"}, "E", "npy"),
        ({"model": "diffusion"}, "conductivity", "npy"),
    ],
)
def test_voxels_act_like_the_formula_that_they_sample(mpi, tmp_path, physics, name, kind):
    i, j = np.indices((4, 8))
    voxels = {"file": str(save(tmp_path, 1 + i + 10 * j, kind)), "lower": [0, 0], "upper": [1, 1]}
    (ours,), (formula,) = (
        mpi(3, cycles_of, case_with(physics, name, value)) for value in (voxels, "1 + floor(4*x) + 10*floor(8*y)")
    )
    assert [ours["energy"], ours["estimate"]] == pytest.approx([formula["energy"], formula["estimate"]])
    assert ours["probes"]["at"] == pytest.approx(formula["probes"]["at"])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"file": "absent.npy"}, r"E.file: there is no file"),
        ({"file": "text.npy"}, "neither a .npy nor an HDF5 file"),
        ({"file": "short.npy"}, "cannot read .*short.npy"),
        ({"file": "objects.npy"}, "cannot read .*objects.npy"),
        ({"file": "."}, "cannot read"),
        ({"file": "cube.npy"}, r"shape \(2, 2, 2\); this mesh needs 2 axes"),
        ({"file": "complex.npy"}, "store real numbers"),
        ({"file": "nan.npy"}, r"the voxel \[1, 1\] holds nan"),
        ({"file": "zero.npy"}, "E: 0 is not possible"),
        ({"file": "two.h5"}, "set dataset to one of: a, b"),
        ({"file": "two.h5", "dataset": "c"}, 'no dataset "c"'),
        ({"dataset": "a"}, "remove dataset"),
        ({"upper": [1, 0.5]}, "outside the voxels"),
        ({"upper": [1, 0]}, "lower < upper"),
        ({"upper": [1, 1, 1]}, "needs 2 numbers"),
    ],
)
def test_bad_arrays_are_refused(mpi, tmp_path, changes, message):
    arrays = {"E": np.ones((2, 2)), "cube": np.ones((2, 2, 2)), "complex": np.ones((2, 2), complex)}
    arrays |= {"nan": [[1, 1], [1, np.nan]], "zero": [[1, 1], [1, 0]], "objects": np.full((2, 2), None)}
    for name, array in arrays.items():
        np.save(tmp_path / f"{name}.npy", array)
    (tmp_path / "text.npy").write_text("1 2\n3 4\n")
    (tmp_path / "short.npy").write_bytes((tmp_path / "E.npy").read_bytes()[:-9])
    with h5py.File(tmp_path / "two.h5", "w") as file:
        file["a"] = file["b"] = np.ones((2, 2))
    voxels = {"file": "E.npy", "lower": [0, 0], "upper": [1, 1]} | changes
    voxels["file"] = str(tmp_path / voxels["file"])
    with pytest.raises(parfem.InputError, match=message):
        mpi(2, cycles_of, case_with({"model": "elasticity", "method": "mhm"}, "E", voxels))
