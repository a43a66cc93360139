"""Poisson solvers on level-set domains, and the benchmark that compares them."""

from phifd.errors import InputError, PhifdError, PhifdWarning, RunError

__all__ = ["InputError", "PhifdError", "PhifdWarning", "RunError"]
