"""The edges of the grid that interfaces cut, and the materials along them."""

import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Domain
from phifd.problem import Problem
from phifd.problem.materials.material_map import MaterialMap
from phifd.problem.materials.series import SeriesLayers, in_series
from phifd.schemes.fd.lines import Lines


def interface_edges(problem: Problem, domain: Domain) -> Lines:
    """One line for each edge whose ends, nodes 0 and 1, are inside and in different materials."""
    labels, lower = problem.labels(domain)[domain.inside], []
    for axis in range(domain.grid.dim):
        first, second = domain.edges(axis)
        lower.append(domain.nodes[first][labels[first] != labels[second]])
    axes = np.arange(domain.grid.dim).repeat([len(nodes) for nodes in lower])
    return Lines(domain, np.concatenate(lower), axes, np.ones_like(axes))


def along_lines(problem: Problem, lines: Lines, end: Floats | float = 1.0) -> SeriesLayers:
    """The materials in series, from node 0 to the fraction `end` of the way to node 1.

    If the flux h·a·u′ is F at node 0, u rises by F × `end`/`.a` + `.jump`, and the flux by `.gain`.
    """
    first, last = (np.array(lines.point(t)) for t in (0, end))
    return in_series(MaterialMap(problem, lines.domain), first, last, face=np.zeros(len(lines)))
