"""Short ways to the library for tests."""

import numpy as np

from phifd.measure.harness import measure
from phifd.measure.run import Run
from phifd.problem import Domain, Field, Grid, Problem
from phifd.schemes.method import load_method
from phifd.solvers import load_solver


def record(case, method, n, solver="direct", params=None, **rest):
    return measure(Run(str(case), str(method), n, params or {}, solver, **rest).load())


def discretised(method, phi, f=lambda *x: 1.0, g=lambda *x: 0.0, *, n, box, **params):
    """The domain and the system for callables."""
    problem = Problem(Field("φ", phi), Field("f", f), Field("g", g))
    domain = Domain(problem.phi, Grid.over(box, n))
    return domain, load_method(method).discretise(problem, domain, **params)


def solved(*args, **kwargs):
    """The domain and the nodal values; the arguments are those of `discretised`."""
    domain, system = discretised(*args, **kwargs)
    return domain, system.to_nodes(load_solver("direct").prepare(system)(system.rhs).x)


def order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]
