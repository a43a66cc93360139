"""Fitted meshes of hard shapes."""

import math

import numpy as np
import pytest
from helpers import order, record
from scipy.spatial import Delaunay

from phifd.errors import PhifdWarning, RunError
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.simplex.simplices import Simplices

pytestmark = pytest.mark.needs("dolfinx", "gmsh", "skimage")


def fitted(phi, dim, n, size=1.0):
    from phifd.schemes import fe

    domain = Domain(Field("φ", phi), Grid.over([(-1, 1)] * dim, n))
    return domain, fe.FittedMesh(domain, size)


def volumes(mesh):
    corners = mesh.points[mesh.cells]
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(mesh.dim)


def radius(*x):
    return np.sqrt(sum(c**2 for c in x))


def nested(*x):
    """A ball in the cavity of a shell."""
    return (radius(*x) - 0.3) * (radius(*x) - 0.6) * (radius(*x) - 0.9)


def two_holes(x, y):
    return np.maximum(radius(x, y) - 0.9, 0.25 - radius(abs(x) - 0.4, y))


def tilted_l(x, y):
    s, t = 0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x
    return np.maximum(np.maximum(abs(s), abs(t)) - 0.6, np.minimum(s, t))


def square(x, y):
    return np.maximum(abs(x), abs(y)) - 0.5


def triangle(x, y):
    return np.maximum(abs(y) - (x + 0.8) / 2, x - 0.7)


def sign_only(x, y):
    return np.sign(radius(x, y) - 0.7)


def torus(x, y, z):
    return radius(radius(x, y) - 0.6, z) - 0.3


def cube(x, y, z):
    return np.maximum(square(x, y), abs(z) - 0.5)


@pytest.mark.parametrize(
    ("phi", "dim", "n", "volume", "tolerance"),
    [
        (nested, 2, 40, np.pi * (0.3**2 - 0.6**2 + 0.9**2), 2e-3),
        (two_holes, 2, 40, np.pi * (0.9**2 - 2 * 0.25**2), 2e-3),
        (sign_only, 2, 40, np.pi * 0.7**2, 2e-3),
        (square, 2, 20, 1, 1e-9),
        (tilted_l, 2, 23, 3 * 0.6**2, 1e-9),
        (triangle, 2, 31, 1.5 * 0.75, 1e-9),
        (nested, 3, 28, 4 / 3 * np.pi * (0.3**3 - 0.6**3 + 0.9**3), 1e-2),
        (torus, 3, 28, 2 * np.pi**2 * 0.6 * 0.3**2, 2e-2),
        (cube, 3, 28, 1, 3e-2),
    ],
)
def test_the_mesh_fills_the_domain(phi, dim, n, volume, tolerance):
    domain, mesh = fitted(phi, dim, n)
    assert volumes(mesh).sum() == pytest.approx(volume, rel=tolerance)
    assert volumes(mesh).min() > 1e-3 * domain.grid.h**dim
    assert (phi(*mesh.points[mesh.interior].T) < 0).all()
    if phi is not sign_only:
        assert np.abs(phi(*mesh.points[mesh.boundary].T)).max() < 1e-11


@pytest.mark.parametrize(("phi", "dim"), [(two_holes, 2), (torus, 3)])
def test_the_mesh_is_the_same_each_time(phi, dim):
    (_, first), (_, second) = fitted(phi, dim, 20), fitted(phi, dim, 20)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)


@pytest.mark.parametrize(("phi", "dim"), [(two_holes, 2), (torus, 3)])
@pytest.mark.parametrize("size", [0.7, 1.5])
def test_size_is_the_length_of_a_boundary_edge(phi, dim, size):
    domain, mesh = fitted(phi, dim, 24, size)
    facets = np.sort(np.concatenate([np.delete(mesh.cells, i, axis=1) for i in range(dim + 1)]))
    facets, cells_at = np.unique(facets, axis=0, return_counts=True)
    edges = facets[cells_at == 1, :2]
    lengths = np.linalg.norm(np.subtract(*mesh.points[edges.T]), axis=1)
    assert np.median(lengths) == pytest.approx(size * domain.grid.h, rel=0.15)


@pytest.mark.parametrize("dim", [2, 3])
def test_points_are_found_in_their_own_cells(dim):
    _, mesh = fitted(lambda *x: radius(*x) - 0.8, dim, 12)
    reference = Delaunay(mesh.points)
    targets = np.random.default_rng(0).uniform(-0.4, 0.4, (500, dim))
    cell, weights = Simplices(mesh.points, reference.simplices).locate(targets)
    vertices = reference.simplices[cell]
    assert np.array_equal(vertices, reference.simplices[reference.find_simplex(targets)])
    assert np.einsum("tv,tvx->tx", weights, mesh.points[vertices]) == pytest.approx(targets)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_piece_too_small_for_the_mesh_is_an_error(dim):
    def phi(x, *rest):
        return np.minimum(radius(x + 0.4, *rest) - 0.45, radius(x - 0.8, *rest) - 1e-3)

    with pytest.raises(RunError, match=r"cannot follow the domain near \(0.8, .*raise n"):
        fitted(phi, dim, 20)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mesh_larger_than_the_domain_is_an_error(dim):
    with pytest.raises(RunError, match="lower size"):
        fitted(lambda *x: radius(*x) - 0.5, dim, 10, size=50)


def test_a_hole_too_small_for_the_mesh_is_a_warning():
    def phi(x, y):
        return np.maximum(radius(x, y) - 0.9, 0.03 - radius(x, y))

    with pytest.warns(PhifdWarning, match="misses a piece or a hole"):
        fitted(phi, 2, 100, size=10)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_wall_thinner_than_the_mesh_is_an_error(dim):
    def phi(x, *rest):
        return np.maximum(radius(x, *rest) - 0.9, 0.82 - radius(x - 0.075, *rest))

    with pytest.raises(RunError, match="raise n or lower size"):
        fitted(phi, dim, 100 // dim, size=12 // dim)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_callers_gmsh_session_is_neither_used_nor_changed(dim):
    import gmsh

    from phifd.schemes.fe.meshing import fill

    def mesh():
        return fitted(lambda *x: radius(*x) - 0.8, dim, 8)[1]

    alone = mesh()
    options = {"Mesh.RecombineAll": 1, "Mesh.ElementOrder": 2, "Mesh.MeshSizeFactor": 1 / 3}
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("mine")
        gmsh.model.geo.addLine(*(gmsh.model.geo.addPoint(x, 0, 0) for x in (0, 1)))
        gmsh.model.geo.synchronize()
        gmsh.model.add("another")
        gmsh.model.setCurrent("mine")

        def state():
            numbers = [gmsh.option.getNumber(name) for name in [*options, *fill._OPTIONS]]
            return gmsh.model.list(), gmsh.model.getCurrent(), gmsh.model.getEntities(), numbers

        before = state()
        assert np.array_equal(mesh().points, alone.points)
        assert state() == before
        assert gmsh.model.mesh.getNodes()[0].size == 0
    finally:
        gmsh.finalize()


def test_known_corners_are_vertices_and_the_mesh_is_graded_towards_the_reentrant_one():
    from phifd.schemes import fe

    def dart(x, y):
        """Its tip, of 28°, is too sharp for the trace."""
        return np.maximum(4 * np.abs(y) - 0.9 + x, -0.4 - x - np.abs(y))

    corners = np.array([(0.9, 0), (-0.4, 0), (-2.5 / 3, 1.3 / 3), (-2.5 / 3, -1.3 / 3)])
    domain = Domain(Field("φ", dart), Grid.over([(-1, 1)] * 2, 40))
    mesh = fe.FittedMesh(domain, corners=[*corners, (0.5, 0.9)])  # the last is off the boundary
    distances = np.sort(np.linalg.norm(mesh.points - corners[:, None], axis=2)) / domain.grid.h
    assert distances[:, 0].max() < 1e-10
    assert distances[1, 1] < 0.1 < 0.5 < distances[0, 1]
    assert volumes(mesh).sum() == pytest.approx(1.3 * 1.3 / 3, rel=1e-9)


@pytest.mark.parametrize(("method", "least"), [("fem_p2", 2.8), ("fem_p3", 3.8)])
def test_grading_restores_the_order_at_a_reentrant_corner(method, least):
    sizes = [16, 24, 32, 48]
    assert order(sizes, [record("l_polygon", method, n)["l2"] for n in sizes]) > least
