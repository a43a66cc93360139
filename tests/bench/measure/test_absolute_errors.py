"""Absolute errors, at the nodes and at a method's own points."""

import pytest
from helpers import record

CASE = """box = [[0, 2], [0, 2]]
phi = "max(abs(x - 1), abs(y - 1)) - 0.55"
u = "100 + x"
"""
METHOD = """import numpy as np
from phifd.schemes import Answer

def solve(problem, domain, *, own: bool = False):
    points = np.transpose(domain.grid.points(domain.nodes))[:: 3 if own else 1]
    return Answer(problem.g(*points.T) + 0.5, points if own else None)
"""


@pytest.mark.parametrize("own", [False, True])
def test_a_constant_error_has_its_own_size(tmp_path, own):
    case, method = tmp_path / "box.toml", tmp_path / "off.py"
    case.write_text(CASE + 'g = "u"')
    method.write_text(METHOD)
    found = record(case, method, 20, params={"own": own})
    assert found["absolute_linf"] == pytest.approx(0.5)
    assert found["absolute_l2"] == pytest.approx(0.5 * 1.1)  # times the root of the area
