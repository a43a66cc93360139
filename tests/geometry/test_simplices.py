"""Graded triangles, and locating points in curved ones."""

import numpy as np
import pytest

from phifd.geometry import Domain, Grid
from phifd.geometry.simplex import lagrange
from phifd.geometry.simplex.grading import graded_triangles
from phifd.geometry.simplex.simplices import Simplices
from phifd.problem.case import load_case


def graded(name):
    case = load_case(name)
    domain = Domain(case.problem().phi, Grid.over(case.box, 20))
    points, cells, nodes = graded_triangles(domain)
    assert np.array_equal(points[nodes].T, domain.grid.points(domain.nodes))
    areas = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return points, cells, np.sqrt(areas) / domain.grid.h


def test_a_disk_is_not_graded_and_a_corner_is_halved_six_times():
    assert graded("disk")[2] == pytest.approx(1)
    assert graded("square")[2].min() == pytest.approx(1 / 64)


def test_graded_triangles_have_no_hanging_vertex():
    points, cells, sizes = graded("star")
    sides = np.unique(np.sort(cells[:, [[0, 1], [1, 2], [0, 2]]]).reshape(-1, 2), axis=0)
    assert sizes.min() < 1 / 4
    assert len(points) - len(sides) + len(cells) == 1  # Euler's formula, for a mesh with no slit


def test_a_plane_is_exact_where_no_point_of_a_curved_cell_maps_to_the_target():
    points = lagrange.indices(2, 2)[:, 1:] / 2
    points[3] -= 0.2  # the hypotenuse bends inwards, so far that the map folds just beyond it
    mesh = Simplices(points, np.arange(6)[None])
    targets = np.random.default_rng(0).uniform(0, 1, (200, 2))
    values, exact = points @ [2, -3], targets @ [2, -3]
    assert np.abs(mesh.mapped(*mesh.locate(targets))[0] - targets).max() > 0.1
    assert mesh.at(*targets.T)(values, mesh.cells)[0] == pytest.approx(exact)
    assert mesh.interpolation(targets)[0] @ values == pytest.approx(exact)
