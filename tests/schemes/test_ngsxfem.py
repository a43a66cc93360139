"""ngsxfem is scored as NGSolve itself would score it, and gets a mesh as good as the fitted one."""

import pytest
from helpers import record

from phifd.problem.case import load_case

pytestmark = pytest.mark.needs("ngsolve", "xfem")


@pytest.fixture
def both_errors(monkeypatch):
    """Gives a run's true L2 error by our rule, and by NGSolve's integral over its own domain."""
    from phifd.schemes.ngsolve import BentMesh, ng, xfem

    solved, solve = [], BentMesh.solve

    def noting(mesh, *forms):
        solved[:] = mesh, solve(mesh, *forms)
        return solved[1]

    def errors(case, method, n, **run):
        ours = record(case, method, n, true_norms=True, **run)["true_l2"]
        mesh, found = solved
        exact = mesh.interpolate(load_case(case).exact(), 7)
        dx = xfem.dCut(mesh.phi, xfem.NEG, deformation=mesh.bend, order=12)
        error, size = (ng.Integrate(u**2 * dx, mesh.ngsolve) for u in (found - exact, exact))
        return ours, (error / size) ** 0.5

    monkeypatch.setattr(BentMesh, "solve", noting)
    return errors


def test_the_true_error_on_the_star_is_ngsolves_own(both_errors):
    ours, own = both_errors("star", "ngsxfem", 24)
    assert ours == pytest.approx(own, rel=0.1)


def test_points_beyond_the_discrete_domain_at_convex_corners_do_not_swamp_the_error(both_errors):
    ours, own = both_errors("l_shape", "ngsxfem_p5", 40, params={"graded": False})
    assert ours == pytest.approx(own, rel=0.2)


@pytest.mark.parametrize(("case", "gain"), [("star", 10), ("square", 100)])
def test_grading_repays_its_unknowns_in_sharp_bends_and_corners(case, gain):
    graded, plain = (record(case, "ngsxfem", 20, params={"graded": g}) for g in (True, False))
    assert graded["l2"] < plain["l2"] / gain
    assert graded["unknowns"] < 3 * plain["unknowns"]
