"""Clipping simplices, against closed forms, and the compiled cut cells against that clipping."""

import math

import numpy as np
import pytest

from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.geometry.cut_cells.cells import cut_cells
from phifd.geometry.grid import cell_corners
from phifd.geometry.simplex import clip
from phifd.geometry.simplex.kuhn import cell_simplices

every_dimension = pytest.mark.parametrize("dim", [1, 2, 3])
pytestmark = pytest.mark.filterwarnings("ignore:.*a gap in the domain")  # a random φ has gaps


def volumes(vertices):
    """The length, area or volume of simplices, from a list of their vertices, (dim, count) each."""
    edges = (np.array(vertices) - vertices[0])[1:].transpose(2, 0, 1)
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.mT))) / math.factorial(len(vertices) - 1)


def fractions(phi):
    total = np.zeros(phi.shape[1])
    for batch, fraction in clip.inside_part(phi, phi < 0, phi):
        total[batch.parent] += fraction
    return total


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
def test_the_inside_fraction_is_a_sum_of_truncated_powers(dim):
    phi = np.random.default_rng(0).normal(size=(dim + 1, 300))
    exact = sum(
        np.maximum(-own, 0) ** dim / np.prod(np.delete(phi, i, axis=0) - own, axis=0)
        for i, own in enumerate(phi)
    )
    assert fractions(phi) == pytest.approx(exact, abs=1e-9)


@every_dimension
def test_the_vertices_span_the_stated_fractions_and_the_zero_set(dim):
    rng = np.random.default_rng(1)
    phi, points = rng.normal(size=(dim + 1, 300)), rng.normal(size=(dim, dim + 1, 300))
    whole = volumes(list(points.swapaxes(0, 1)))
    for batch, fraction in clip.inside_part(phi, phi < 0, points):
        assert volumes(batch.vertices) == pytest.approx(fraction * whole[batch.parent], abs=1e-7)
    for batch in clip.zero_set(phi, phi < 0, phi):
        assert np.array(batch.vertices) == pytest.approx(0, abs=1e-14)


@every_dimension
def test_the_compiled_cut_cells_agree(dim):
    """A node's control volume is 2ᵈ octants, on which φ is sampled multilinearly at the corners."""
    grid = Grid.over([(0, 8)] * dim, 8)
    nodal = np.pad(np.random.default_rng(2).normal(size=(5,) * dim), 2, constant_values=1)
    phi = Field("φ", Nodal(nodal, grid, degree=1))
    cells = cut_cells(Domain(phi, grid))
    centres = np.array(grid.points(cells.nodes))

    volume, area_vector = np.zeros(len(cells.nodes)), np.zeros((len(cells.nodes), dim))
    corners = cell_corners(dim)
    for octant in corners - 0.5:
        for simplex in cell_simplices([2**axis for axis in range(dim)]):
            offsets = corners[simplex] * octant
            values = phi(*centres[:, None] + offsets.T[:, :, None])
            volume += fractions(values) / (2**dim * math.factorial(dim))
            slope = np.linalg.solve(offsets[1:], values[1:] - values[0]).T
            points = np.broadcast_to(offsets.T[:, :, None], (dim, *values.shape))
            for parent, vertices in clip.zero_set(values, values < 0, points):
                normal = slope[parent] / np.linalg.norm(slope[parent], axis=1, keepdims=True)
                area_vector[parent] += volumes(vertices)[:, None] * normal

    compiled = np.zeros_like(area_vector)
    np.add.at(compiled, cells.facets.cell, (cells.facets.area * cells.facets.normal).T)
    assert ((volume > 0) & (volume < 1)).any()
    assert cells.volume == pytest.approx(volume, abs=1e-12)
    assert compiled == pytest.approx(area_vector, abs=1e-9)
