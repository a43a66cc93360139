"""A plugin that solves by itself: it fits a polynomial to g, and answers at points of its own."""

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from phifd.schemes import Answer

DIMENSIONS = (2,)


def solve(problem, domain, *, degree: int = 3):
    x, y = domain.grid.points(domain.nodes[::2])
    basis = polyvander2d(x, y, [degree, degree])
    values = basis @ np.linalg.lstsq(basis, problem.g(x, y))[0]
    return Answer(values, points=np.column_stack([x, y]), unknowns=basis.shape[1])
