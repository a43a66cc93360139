"""The steps in which `prepare` and `Prepared.solve` call the builder."""

from phifd.errors import InputError
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.problem.build import build_problem
from phifd.solution.data import Reader


def state(
    read: Reader, phi: Field, a: object, c: object, reaction: object, boundary: object
) -> Problem:
    base = read.shape.case.problem() if read.shape.case else None
    return build_problem(read, phi, base, a=a, c=c, reaction=reaction, boundary=boundary)


def completed(read: Reader, problem: Problem, g: object, boundary: object) -> Problem:
    return build_problem(read, problem.phi, problem, g=g, new_conditions=boundary)


def source(read: Reader, problem: Problem, f: object) -> Field:
    if f is None and not read.shape.case and not problem.boundary:
        raise InputError("f is missing: give the right-hand side of −Δu = f")
    return problem.f if f is None else read.source("f", f)


def started(read: Reader, problem: Problem, start: object) -> Problem:
    return build_problem(read, problem.phi, problem, start=start)
