import pytest

from tests.support import PUBLIC_MESHES, REPOSITORY, sources
from tests.support.cases import cycles_of

BLOCK, CUBE, OWN_PART = (REPOSITORY / f"benchmarks/cases/{name}.toml" for name in ("block", "cube", "part"))
PUBLIC_PART = f"mesh.file={PUBLIC_MESHES / 'gmsh41_plate_three_holes_tet.msh'}"

needs_part = pytest.mark.skipif(not PUBLIC_MESHES.exists(), reason="the public meshes are absent")


@pytest.mark.verify
def test_block_takes_no_more_iterations_as_it_is_refined(mpi, published):
    cycles = [mpi(2, cycles_of, BLOCK, f"mesh.refine={levels}")[0] for levels in (1, 2, 3)]
    published("Galerkin method", "Block: energy", 1.5340889074, cycles[-1]["energy"], rel=1e-9, source=sources.DOLFINX)
    iterations = [cycle["iterations"] for cycle in cycles]
    assert max(iterations) <= min(20, iterations[0] + 1)


@pytest.mark.verify
def test_cube(mpi, published):
    (cycle,) = mpi(2, cycles_of, CUBE)
    published("Galerkin method", "Cube: energy", 1.5400849903, cycle["energy"], rel=1e-9, source=sources.DEAL_II)
    assert cycle["iterations"] <= 10


@needs_part
@pytest.mark.parametrize(("degree", "energy"), [(1, 25.145281419), (2, 29.393741741)])
def test_part(mpi, published, degree, energy):
    (cycle,) = mpi(2, cycles_of, OWN_PART, PUBLIC_PART, f"physics.degree={degree}")
    published(
        "Galerkin method",
        f"Plate with three holes, degree {degree}: energy",
        energy,
        cycle["energy"],
        rel=1e-7,
        source=sources.DOLFINX,
    )


@pytest.mark.verify
@needs_part
def test_part_adapts_with_reactions_that_balance_its_weight(mpi):
    from parfem.io.inspection import inspect_mesh
    from parfem.io.readers import read_mesh

    volume = inspect_mesh(read_mesh(PUBLIC_MESHES / "gmsh41_plate_three_holes_tet.msh"))["measure"]
    cycles = mpi(2, cycles_of, OWN_PART, PUBLIC_PART, "physics.degree=1", "adapt={max_cycles = 3}", "solver={}")
    assert (
        cycles[0]["cells"] < cycles[1]["cells"] < cycles[2]["cells"] and cycles[2]["estimate"] < cycles[0]["estimate"]
    )
    for cycle in cycles:
        assert cycle["reactions"]["wall"] == pytest.approx([0, 0, volume], abs=1e-6 * volume)
        assert cycle["imbalance"] <= 1.05


def without_packages(comm, *overrides):
    from petsc4py import PETSc

    PETSc.Options()["parfem_without"] = "mumps,hypre"
    try:
        return cycles_of(comm, BLOCK, *overrides)
    finally:
        del PETSc.Options()["parfem_without"]


@pytest.mark.parametrize("method", ["galerkin", "mixed"])
def test_a_large_root_mesh_needs_neither_mumps_nor_hypre(mpi, method):
    overrides = ["mesh.refine=0", "mesh.box.cells=[16, 16, 16]", f"physics.method={method}"]
    (plain,), (full,) = mpi(2, without_packages, *overrides), mpi(1, cycles_of, BLOCK, *overrides)
    assert plain["energy"] == pytest.approx(full["energy"], rel=1e-7) and 1 < plain["iterations"] < 80
