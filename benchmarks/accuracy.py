"""The time to an error: our methods of order 4 and 6 against NGSolve's curved elements.

Usage: `python benchmarks/accuracy.py [CASE...]`, with the cases disk, star and ball.

Each method, and each of NGSolve's degrees, is refined until its relative L2 error is small enough,
and the quickest of each side then race on one thread. For both that error is an integral over the
domain: ours is the true L2 norm of docs/benchmark/measuring.md. Our time counts sampling, assembly
and the solve. NGSolve's counts the mesh too, but not the description of the boundary.
"""

import functools
import itertools
import math
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.linalg import norm
from race import Side, installed, race, ratio, seconds, table

from phifd._util import compiler, threads
from phifd.bench.measure.run import Run, Setup
from phifd.bench.measure.scoring import Scorer
from phifd.driver import Driver, Settings
from phifd.expressions.formula import Formula
from phifd.expressions.operations import OPERATORS
from phifd.geometry import Domain, Field
from phifd.problem.case import load_case

CASES = ("disk", "star", "ball")
ERRORS = (1e-6, 1e-8)
METHODS = {"phi_fd6": 6, "iim6": 6, "phi_fd4": 4, "shortley_weller4": 4}  # with their orders
DEGREES = (6, 5, 4)
HOPELESS = 1.5  # a candidate is given up once it is this many times slower than the best
STAR_ARCS, ARC_POINTS = 36, 80  # of the splines for the star, whose error does not show at 1e-8

Facts = dict[str, Any]
# A solve takes the cells on a side of the box, and gives its seconds and error, of this order.
Candidate = tuple[Callable[..., Facts], int]


def ours(case: str, method: str, rtol: float | None, n: int, goal: float = 0.0) -> Facts:
    """With the default solver, or with the multigrid to `rtol`.

    The integral of the error is slow to take, and is left out if the nodes miss the `goal`.
    """
    setup = _setup(case, method, rtol, n)
    problem = setup.case.problem()
    settings = Settings(setup.method, setup.run.params, setup.solver, setup.run.options)
    with compiler.required():
        driver = Driver(settings, lambda: Domain(problem.phi, setup.grid()))
        answer = driver.solve(problem)
    solver = f"multigrid to {rtol:.0e}" if rtol else "auto"
    what = f"`{method}`, n = {n}, {solver}"
    facts: Facts = {"seconds": sum(driver.seconds.values()), "what": what}
    if goal:
        exact = driver.domain.sample(setup.case.exact())
        facts["error"] = norm(answer.values - exact) / norm(exact)
        if facts["error"] <= goal:
            facts["error"] = Scorer(setup, driver).score(answer)["true_l2"]
    return facts


@functools.cache
def _setup(case: str, method: str, rtol: float | None, n: int) -> Setup:
    run = Run(case, method, n, true_norms=True, timed=True)
    return (replace(run, solver="multigrid", options={"rtol": rtol}) if rtol else run).load()


def ngsolve(name: str, degree: int, n: int, goal: float = 0.0) -> Facts:
    """Isoparametric elements of size 1/n, with static condensation and sparse Cholesky."""
    import ngsolve as ng

    ng.SetNumThreads(1)  # or else sparse Cholesky starts threads
    case, geometry = load_case(name), _geometry(name)
    problem = case.problem()
    f, g = _coefficient(problem.f), _coefficient(problem.g)

    start = perf_counter()
    sizes = {"maxh": 1 / n}
    if name != "ball":  # there Netgen's defaults are better
        sizes |= {"curvaturesafety": n / 8, "grading": 0.5}
    mesh = ng.Mesh(geometry.GenerateMesh(**sizes, parallel_meshing=False, nthreads=1))
    mesh.Curve(degree)
    space = ng.H1(mesh, order=degree, dirichlet=".*")
    trial, test = space.TnT()
    a = ng.BilinearForm(ng.grad(trial) * ng.grad(test) * ng.dx, symmetric=True, condense=True)
    a.Assemble()
    load = ng.LinearForm(f * test * ng.dx).Assemble().vec
    u = ng.GridFunction(space)
    u.Set(g, ng.BND)
    load.data += a.harmonic_extension_trans * load
    inverse = a.mat.Inverse(space.FreeDofs(coupling=True), inverse="sparsecholesky")
    u.vec.data += inverse * (load - a.mat * u.vec).Evaluate()
    u.vec.data += a.harmonic_extension * u.vec
    u.vec.data += a.inner_solve * load
    elapsed = perf_counter() - start

    facts = {"seconds": elapsed, "what": f"degree {degree}, h = 1/{n}"}
    if goal:
        exact = _coefficient(case.exact())
        error, size = ng.Integrate(ng.CF(((u - exact) ** 2, exact**2)), mesh, order=2 * degree + 2)
        facts["error"] = math.sqrt(error / size)
    return facts


@functools.cache
def _geometry(name: str) -> Any:
    from netgen import geom2d, occ

    if name == "disk":
        disk = geom2d.SplineGeometry()
        disk.AddCircle((0.5, 0.5), 0.3 + 1e-10)
        return disk
    if name == "ball":
        return occ.OCCGeometry(occ.Sphere((0.5, 0.5, 0.5), 0.3))
    arcs = []
    for arc in range(STAR_ARCS):
        angles = 2 * np.pi * np.linspace(arc, arc + 1, ARC_POINTS) / STAR_ARCS
        points = (0.3 + 0.15 * np.cos(6 * angles)) * np.exp(1j * angles)
        arcs.append(occ.SplineInterpolation([occ.Pnt(z.real, z.imag, 0) for z in points]))
    return occ.OCCGeometry(occ.BoxFace(occ.Wire(arcs)), dim=2)


def _coefficient(field: Field) -> Any:
    """A case's formula as NGSolve's."""
    import ngsolve as ng

    functions = {name: getattr(ng, name) for name in ("sqrt", "sin", "cos", "atan2")}
    power = {"pow": lambda a, b: a ** (int(b) if b == int(b) else b)}
    axes = {"x": ng.x, "y": ng.y, "z": ng.z}
    assert isinstance(field.function, Formula)
    return ng.CF(field.function.evaluate(axes, OPERATORS | functions | power, float)).Compile()


def quickest(candidates: Iterable[Candidate], n: int, goal: float) -> partial[Facts]:
    """The quickest solve that reaches the error `goal`.

    Each candidate is refined from `n` on, and then its last step is bisected to within 3%.
    """
    least, best = math.inf, None
    for solve, order in candidates:
        missed = cells = n
        while (facts := solve(cells, goal))["error"] > goal:
            if facts["seconds"] > HOPELESS * least and cells > 1.5 * n:  # the coarsest can be slow
                break
            finer = (facts["error"] / goal) ** (1 / order)
            missed, cells = cells, math.ceil(cells * min(max(1.01 * finer, 1.03), 1.3))
        if facts["error"] > goal:
            continue
        while cells - missed > max(0.03 * cells, 1):
            middle = (missed + cells) // 2
            reached = solve(middle, goal)["error"] <= goal
            missed, cells = (missed, middle) if reached else (middle, cells)
        elapsed = min(solve(cells)["seconds"] for _ in range(5 if facts["seconds"] < 0.3 else 1))
        if elapsed < least:
            least, best = elapsed, partial(solve, cells)
    assert best
    return best


def rows(cases: Iterable[str]) -> Iterator[list[str]]:
    has_ngsolve = installed("ngsolve")
    for case, goal in itertools.product(cases, ERRORS):
        settings = itertools.product(METHODS.items(), (None, goal / 10))
        methods = [(partial(ours, case, name, rtol), order) for (name, order), rtol in settings]
        sides = {"ours": Side(quickest(methods, 16, goal))}
        if has_ngsolve:
            degrees = [(partial(ngsolve, case, degree), degree + 1) for degree in DEGREES]
            sides["ngsolve"] = Side(quickest(degrees, 3, goal))
        timings = race(sides, 25 if case == "disk" else 7)
        own, peer = timings["ours"], timings.get("ngsolve")
        times = [f"{seconds(t)} ({t.facts['what']})" if t else seconds(t) for t in (own, peer)]
        yield [f"{case}, {goal:.0e}", *times, ratio(peer, own)]


def main(cases: list[str]) -> None:
    if strays := set(cases) - set(CASES):
        sys.exit(f"unknown case {min(strays)}; choose from {', '.join(CASES)}")
    with threads.pinned(1), warnings.catch_warnings(action="ignore"):
        table(["L2 error", "Ours, s", "NGSolve, s", "NGSolve over ours"], rows(cases or CASES))


if __name__ == "__main__":
    main(sys.argv[1:])
