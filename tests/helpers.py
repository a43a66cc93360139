"""Short ways to the library for tests."""

import numpy as np

from phifd import RunError
from phifd.bench.measure.harness import measure
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.record import new_record, write_record
from phifd.bench.measure.run import Run
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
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


def measured(suite):
    """A suite's plan, store and points, with the records made here and now, without Snakemake."""
    plan = make_plan(str(suite))
    store = Store.of(plan.suite)
    for setup in {point.setup.run.key: point.setup for point in plan.points}.values():
        try:
            made = measure(setup)
        except RunError as error:
            made = new_record(setup, "failed", str(error))
        write_record(store.record(setup), made | {"fingerprint": fingerprint(setup)})
    return plan, store, store.read(plan)
