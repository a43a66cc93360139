"""The embedded boundary method, and what any cell-centred method gets."""

import numpy as np
import pytest
from helpers import record, solved

from phifd.bench.measure.run import Run
from phifd.errors import InputError, PhifdWarning

METHOD = "johansen_colella"
BOX = [(-1, 1)] * 2


def plane(x, y):
    return 1 + 2 * x - 3 * y


@pytest.mark.parametrize(
    "phi",
    [
        lambda x, y: np.hypot(x, y) - 0.6 - 0.2 * np.cos(3 * np.arctan2(y, x)),
        lambda x, y: np.abs(np.hypot(x, y) - 0.55) - 0.3,
        lambda x, y: np.maximum(abs(x), abs(y)) - 0.65 - 1e-13,  # leaves slivers
        lambda x, y: np.maximum(np.hypot(x, y) - 0.83, 0.02 - np.hypot(x, y)),  # hides one centre
    ],
)
def test_a_plane_is_exact(phi):
    domain, values = solved(METHOD, phi, lambda *x: 0.0, plane, n=20, box=BOX)
    assert values == pytest.approx(domain.sample(plane), abs=1e-7)


def test_a_thin_part_is_warned_of():
    def phi(x, y):
        return np.minimum(np.hypot(x, y) - 0.5, np.maximum(abs(x) - 0.83, abs(y) - 0.02))

    with pytest.warns(PhifdWarning, match="too thin"):
        domain, values = solved(METHOD, phi, lambda *x: 0.0, plane, n=20, box=BOX)
    assert values == pytest.approx(domain.sample(plane), abs=0.3)


def test_the_nodes_of_a_cell_centred_method_are_the_centres_of_the_cells():
    grid = Run("full_square", METHOD, 4).load().grid()
    assert grid.axes[0] == pytest.approx(np.arange(-1, 10, 2) / 8)
    assert (grid.n, grid.h) == (4, 0.25)
    with pytest.raises(InputError, match="cell-centred"):
        Run("disk", METHOD, 20, ranks=2, solver="hypre").load()


def test_it_keeps_the_multigrid_the_condition_numbers_and_h1():
    direct, cycled = (record(METHOD, METHOD, 40, s, cond=True) for s in ("direct", "multigrid"))
    assert cycled["how"].startswith("multigrid")
    assert cycled["iterations"] < 10
    for key in ("absolute_linf", "h1", "cond"):
        assert cycled[key] == pytest.approx(direct[key], rel=0.01)
