"""The short cuts on plain voxels change nothing of what the general way gives."""

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, Neumann, Robin
from phifd.schemes.fd import coefficients
from phifd.schemes.fv import scheme
from phifd.shapes import phases

LABELS = np.random.default_rng(0).choice(5, (9, 8, 7), p=[0.1, 0.35, 0.35, 0.1, 0.1])
PARTS = {
    "in": Dirichlet("1 + y", "xmin"),
    "air": Robin(2, 0.5, where=3),
    "heated": Neumann(1, where="zmax"),
    "walls": Neumann(0),
}


@pytest.mark.filterwarnings("ignore:good conductors touch")
@pytest.mark.parametrize("a", [{1: 1, 2: 30, 0: 0, "3..4": 0}, 1.0 + LABELS])
def test_the_short_cuts_are_exact(a, monkeypatch):
    def solved():
        return phifd.solve(LABELS, "x", phase=[1, 2], voxels=True, a=a, c=0.5, boundary=PARTS)

    short = solved()
    fluxes, energy, areas = short.fluxes, short.energy, list(map(short.area, PARTS))
    monkeypatch.setattr(scheme, "may_skip_insulated", lambda *_: False)
    monkeypatch.setattr(coefficients, "is_cellwise", lambda *_: False)
    monkeypatch.setattr(phases._Sides, "_on_faces", lambda *_: None)
    general = solved()
    assert short.u == pytest.approx(general.u, rel=1e-10, nan_ok=True)
    assert fluxes == pytest.approx(general.fluxes, rel=1e-10)
    assert energy == pytest.approx(general.energy, rel=1e-10)
    assert areas == pytest.approx(list(map(general.area, PARTS)))
