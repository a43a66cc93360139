"""The public names of the finite volume helpers, and the matrix that they assemble."""

import ast
import re

import numpy as np
import pytest

import phifd
from phifd._aliases import RENAMED
from phifd._util import files
from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.schemes import fv
from phifd.schemes.method import load_method


def documented():
    """The names that the manual's section on finite volumes lists after a dot."""
    manual = (files.BUILT_IN / "docs/benchmark/add-a-method.md").read_text(encoding="utf-8")
    section = manual.partition("## Finite volumes")[2].partition("\n## ")[0]
    return set(re.findall(r"`(?:fv)?\.(\w+)", section))


@pytest.fixture(scope="module")
def interval():
    """−u″ = 2 on (0.1, 0.8) with u = 1 at both ends, on nodes that are ¼ apart."""
    phi = Field("φ", lambda x: abs(x - 0.45) - 0.35)
    problem = Problem(phi, Field("f", lambda x: 2.0), Field("g", lambda x: 1.0))
    return problem, Domain(phi, Grid.over([(0, 1)], 4))


@pytest.fixture(scope="module")
def offered(interval):
    """All names on `fv` and on the objects that it hands to a method."""
    scheme = fv.Scheme(*interval)
    objects = scheme, scheme.faces, scheme.robin_facets, scheme.dirichlet_fluxes
    with_materials = {*dir(fv.InterfaceScheme), "soft_sides", *fv.SoftSides.__annotations__}
    return {*fv.__all__, *with_materials, *(name for item in objects for name in dir(item))}


def test_the_manual_lists_what_is_exported_and_nothing_that_is_missing(offered):
    assert set(fv.__all__) <= documented() <= offered


def test_built_in_methods_use_only_the_listed_names(offered):
    sources = [path.read_text("utf-8") for path in (files.BUILT_IN / "methods").glob("*.py")]
    assert not re.findall(r"^(?:from|import) phifd\.schemes\.fv", "\n".join(sources), re.MULTILINE)
    users = [ast.parse(source) for source in sources if re.search(r"\bfv\.", source)]
    assert users
    for tree in users:
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert used & (offered | set(dir(fv))) <= documented()


def test_each_earlier_name_leads_to_its_successor(interval):
    scheme = fv.Scheme(*interval)
    for item in (scheme, scheme.faces, scheme.robin_facets, scheme.dirichlet_fluxes):
        for old, new in RENAMED[f"{type(item).__module__}.{type(item).__name__}"].items():
            assert np.all(getattr(item, old) == getattr(item, new)), old


def test_the_matrix_is_that_of_the_cell_balances(interval):
    """The cell of x = 0 is eliminated. Its neighbour is 0.6h from the left end of the interval, and
    the last cell, of volume 0.7, is 0.2h from the right end.
    """
    system = load_method("cut_cell").discretise(*interval)
    h, left, right = 0.25, 1 / 0.6, 1 / 0.2
    matrix = [[1 + left, -1, 0], [-1, 2, -1], [0, -1, 1 + right]]
    assert h**2 * system.matrix.toarray() == pytest.approx(np.array(matrix))
    assert system.rhs == pytest.approx([2 + left / h**2, 2, 0.7 * 2 + right / h**2])

    x = np.linalg.solve(system.matrix.toarray(), system.rhs)
    assert system.totals(system, x).fluxes == pytest.approx({"rest": -2 * 0.7})


def test_a_patch_may_end_on_the_face_of_a_cell():
    """Rounding leaves a sliver of it in the next cell, whose node is beyond a Dirichlet facet."""

    def highest(edge):
        parts = {"patch": phifd.Neumann(1, f"x > {edge}"), "rest": phifd.Dirichlet(0)}
        square = "max(abs(x), abs(y)) < 0.77"
        return np.nanmax(phifd.solve(square, 1, n=10, box=[(-1, 1)] * 2, boundary=parts).u)

    assert highest(0.3) == pytest.approx(highest(0.299), rel=0.05)


@pytest.mark.filterwarnings("ignore:a mask fixes")
def test_the_areas_of_a_mask_are_the_same_whether_or_not_its_conditions_need_them(tmp_path):
    x, y = np.ogrid[-1:1:30j, -1:1:30j]
    insulated, heated = (
        phifd.solve(
            x**2 + y**2 > 0.1, boundary={"in": phifd.Dirichlet(1, "xmin"), "rest": phifd.Neumann(g)}
        )
        for g in (0, 1)
    )
    insulated.save(tmp_path / "u.npz")
    assert phifd.load(tmp_path / "u.npz").area("rest") == heated.area("rest")
