"""The edges of the grid that interfaces cut, and the materials along them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.roots import bisect
from phifd.problem import Problem
from phifd.schemes.fd.lines import Lines

_HALVINGS = 44  # of an edge, which leaves 6e-14 of it


class Stretch(NamedTuple):
    """On some lines, a stretch within one material, and the conditions where it ends.

    Those are oriented along the line. Where it ends on no interface, they are 0.
    """

    lines: Ints  # indices into the lines
    length: Floats  # in units of h
    a: Floats  # at its midpoint
    resistance: Floats
    jump: Floats
    flux_jump: Floats
    cosine: Floats  # of the angle between the line and the interface's normal; positive


def interface_edges(problem: Problem, domain: Domain) -> Lines:
    """One line for each edge whose ends, nodes 0 and 1, are inside and in different materials."""
    labels, lower = problem.labels(domain)[domain.inside], []
    for axis in range(domain.grid.dim):
        first, second = domain.edges(axis)
        lower.append(domain.nodes[first][labels[first] != labels[second]])
    axes = np.arange(domain.grid.dim).repeat([len(nodes) for nodes in lower])
    return Lines(domain, np.concatenate(lower), axes, np.ones_like(axes))


def stretches(problem: Problem, lines: Lines, end: Floats) -> Iterator[Stretch]:
    """The materials in turn, from node 0 to the fraction `end` of the way to node 1.

    A layer that has the same material on both sides is missed.
    """
    i, start = np.arange(len(lines)), np.zeros(len(lines))
    here, last = (_material(problem, lines, t) for t in (start, end))
    while len(i):
        leaves, stop = here != last[i], end[i]
        going = lines[i[leaves]]
        stop[leaves] = _exit(problem, going, here[leaves], start[leaves], stop[leaves])
        beyond = _material(problem, going, stop[leaves])

        conditions, cosine = np.zeros((3, len(i))), np.ones(len(i))
        if problem.interfaces:
            points = np.array(going.point(stop[leaves]))
            found = problem.jumps(here[leaves], beyond, points, lines.domain.grid.h)
            conditions[:, leaves] = found.resistance, found.jump, found.flux_jump
            cosine[leaves] = np.abs(np.choose(going.axis, found.normal)).clip(np.finfo(float).eps)
        a = problem.a(*lines[i].point((start + stop) / 2)) if problem.a else np.ones(len(i))
        resistance, jump, flux_jump = conditions
        yield Stretch(i, stop - start, a, resistance, jump, flux_jump, cosine)
        i, start, here = i[leaves], stop[leaves], beyond


def _exit(problem: Problem, lines: Lines, material: Ints, low: Floats, high: Floats) -> Floats:
    """The fraction just beyond the end of `material`, which holds at `low` and not at `high`."""
    return bisect(lambda t: _material(problem, lines, t) == material, low, high, _HALVINGS)[1]


def _material(problem: Problem, lines: Lines, t: Floats) -> Ints:
    return problem.material_at(np.array(lines.point(t)))
