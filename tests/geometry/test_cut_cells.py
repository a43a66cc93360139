"""The volumes and facets of cut cells, against the divergence theorem."""

import numpy as np
import pytest

from phifd.geometry import Domain, Field, Grid
from phifd.geometry.cut_cells import cut_cells


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_cells_are_closed_and_add_up(dim):
    phi = Field("φ", lambda *x: sum((k - 0.03) ** 2 for k in x) - 0.64)
    domain = Domain(phi, Grid.over([(-1, 1)] * dim, 24))
    cells, h = cut_cells(domain), domain.grid.h
    facets, whole = cells.facets, np.setdiff1d(domain.nodes, cells.nodes)
    volume = (len(whole) + cells.volume.sum()) * h**dim
    assert volume == pytest.approx([2, np.pi, 4 * np.pi / 3][dim - 1] * 0.8**dim, rel=0.02)
    assert (facets.area * facets.normal).sum(axis=1) == pytest.approx(np.zeros(dim), abs=1e-9)
    enclosed = (facets.area * facets.normal * facets.centre).sum() * h ** (dim - 1) / dim
    assert enclosed == pytest.approx(volume, rel=h**2)
