"""A solver that uses the interface of the second release."""

from scipy.sparse.linalg import splu

LABEL = "Weighted LU"
COLOUR = "#884400"
MARKER = "*"
REQUIRES = ("scipy",)
ACCEPTS = ("matrix", "grid")
NEEDS_MATRIX = True
REUSABLE = True
FACTORISES = True
CHOOSES = False


def prepare(system, *, rtol: float = 1e-10, refinements: int = 1):
    assert system.diagonal().shape == system.rhs.shape == (system.size,)
    weights = system.row_weights
    factors = splu((system.matrix * weights[:, None]).tocsc())

    def solve(rhs):
        x = factors.solve(weights * rhs)
        for _ in range(refinements):
            if system.residual(x, rhs) > rtol:
                x += factors.solve(weights * (rhs - system.apply(x)))
        return x

    return solve
