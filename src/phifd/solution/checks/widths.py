"""Warnings of what is too thin for the grid: in the shape, the materials and the parts."""

import itertools
import math

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, warn
from phifd.expressions.formula import number
from phifd.geometry import Domain, Grid
from phifd.geometry.field import describe
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.level_set import is_voxels, within_walls, without_walls
from phifd.geometry.piecewise.function import Periodic, Switched
from phifd.geometry.piecewise.probed import Probes
from phifd.geometry.piecewise.thin import Thin, thin_pieces
from phifd.geometry.piecewise.width import is_surely_wider
from phifd.problem import Problem
from phifd.schemes import fd
from phifd.schemes.fv.junctions import subfacets_of
from phifd.schemes.fv.patches import has_free_outlines
from phifd.shapes.functions import UserFunction
from phifd.solution.data.formulas import as_formula, within

# These widths are in cells.
_SHAPE = 1.5  # below this, a cell can hold both sides of a plate or a gap
_MATERIAL = 2.0  # below this, the stencils at an interface reach through a layer
_ENOUGH = 3.0  # what a warning asks for
_TIP = 6.0  # a part that has a whole facet within this distance is only pointed
_CONTRAST = 10.0  # from which on the corners of a checkerboard cost 2% of the flux
# A node beside the middle of a thin piece has a smaller |φ| and a larger second difference than
# these, in units of the greatest difference between it and a neighbour.
_NEAR, _CREASE = 1.4, 0.4
_GRAIN = 50  # nodes; a smaller piece of a material that is no voxels may be the tip of a corner


def check_widths(
    problem: Problem, domain: Domain, *, is_mask: bool = False, periodic: bool = False
) -> list[str]:
    """Warn of each kind of thin piece, such as a plate, a gap or a layer. Return the warnings.

    What is thin in a mask or in its phases has been found in the pixels, when it was read. In a
    `periodic` box, what touches one face goes on at the opposite one.
    """
    kind = Periodic if periodic else Switched
    found = [] if is_mask else _in_shape(problem, domain, kind) + _seams(domain)
    found += _in_materials(problem, domain, kind, is_mask) or _touching_corners(problem, domain)
    found += _in_parts(problem, domain)
    for message in found:
        warn(message)
    return found


def unresolved_at(what: str, thin: Thin, grid: Grid, effect: str = "") -> str:
    """A warning about the narrowest of these places, with its `effect` and the cure."""
    return _unresolved(what, thin.width.min(), thin.centre[:, _narrowest(thin)], grid, effect)


def _narrowest(thin: Thin) -> int:
    """The middle one of the places that have about the least width."""
    narrowest = np.flatnonzero(thin.width < 1.001 * thin.width.min())
    return int(narrowest[len(narrowest) // 2])


def _unresolved(what: str, width: float, centre: Floats, grid: Grid, effect: str = "") -> str:
    digits = 2 - math.floor(math.log10(min(width, grid.h)))
    n = 0.9999 * _ENOUGH * grid.n * grid.h / width
    unit = 10 ** max(math.floor(math.log10(n)) - 1, 0)  # n is rounded up to two digits
    return (
        f"the grid does not resolve {what} near {describe(centre.round(digits) + 0)}, which is "
        f"{width:.3g} wide, or {width / grid.h:.2g} cells; {effect}"
        f"n = {unit * math.ceil(n / unit)} would resolve it"
    )


def _in_shape(problem: Problem, domain: Domain, kind: type[Switched]) -> list[str]:
    probes, grid = Probes(domain), domain.grid
    if without_walls(domain)[0] is domain.phi and is_surely_wider(probes.phi, grid, _SHAPE):
        return []
    shape = kind(within(probes, number(1), beyond=0), probes)
    # The distance to a surface is costly, and at the nodes it is known already.
    is_distance = any(not own.is_stepped for own in probes.values()) and grid.dim == 3
    is_distance &= not any(isinstance(own.function, UserFunction) for own in probes.values())
    thin = thin_pieces(shape, _SHAPE, _near_creases(domain) if is_distance else None)
    found = []
    for value, what in enumerate(["a gap or hole in the shape", "a wall or wire of the shape"]):
        if thin is not None and (own := thin[thin.value == value]).width.size:
            found.append(unresolved_at(what, own, grid))
            _refuse_hidden_part(problem, domain, own, found[-1])
    return found


def _near_creases(domain: Domain) -> Bools:
    """The nodes near φ = 0 at which φ bends sharply, or which are near a face that closes it.

    The distance to a boundary has a crease along the middle of whatever is thin.
    """
    (open_phi, box), grid = without_walls(domain), domain.grid
    phi = domain.sample(open_phi, np.arange(grid.size)).reshape(grid.shape)
    rise, bend = np.zeros((2, *grid.shape))
    by_a_face = np.zeros(grid.shape, dtype=bool)
    for axis, (x, (low, high)) in enumerate(zip(np.ix_(*grid.axes), box, strict=True)):
        ahead, behind = np.roll(phi, -1, axis) - phi, phi - np.roll(phi, 1, axis)
        rise = np.maximum.reduce([rise, np.abs(ahead), np.abs(behind)])
        bend = np.maximum(bend, np.abs(ahead - behind))
        by_a_face |= np.minimum(x - low, high - x) < (_SHAPE + 0.5) * grid.h
    by_a_face &= open_phi is not domain.phi
    return (np.abs(phi) < _NEAR * rise) & ((bend > _CREASE * rise) | by_a_face)


def _seams(domain: Domain) -> list[str]:
    """Nodes at which φ is 0 between two inside ones, as where two bodies just touch."""
    grid, cut = domain.grid, fd.cut_edges(domain)
    pinched = np.unique(cut[cut.inside(2)].node(1))
    seam = pinched[domain.sample(domain.phi, pinched) == 0]
    if grid.dim > 1:  # A single one is the tip of a cusp, or a line that grazes the shape.
        steps = neighbour_offsets(grid.dim) @ grid.strides
        seam = seam[np.isin(seam[:, None] + steps, seam).sum(axis=1) > 2]
    if not seam.size:
        return []
    return [
        f"φ is 0 within the shape near {describe(grid.points(seam[[len(seam) // 2]]))}, and the "
        "grid takes that for a gap; if two bodies are meant to be one, let them overlap"
    ]


def _refuse_hidden_part(problem: Problem, domain: Domain, thin: Thin, cause: str) -> None:
    """Refuse a part that lies on a thin piece, and on nothing that the grid sees."""
    hidden = [k for k in np.unique(problem.part_at(thin.centre)) if problem.parts[k].where]
    if hidden:
        for k in np.setdiff1d(hidden, subfacets_of(problem, domain).part):
            raise InputError(f"the part {problem.parts[k].name!r} is lost, since {cause}")


def _in_materials(
    problem: Problem, domain: Domain, kind: type[Switched], is_mask: bool
) -> list[str]:
    for term in ("a", "c"):
        probes, grid = Probes(domain), domain.grid
        formula = as_formula(problem, term, probes)
        only_functions = all(isinstance(own.function, UserFunction) for own in probes.values())
        if formula is None or (is_mask and not only_functions):
            continue
        if not Switched(formula, probes).cells(lambda boxes: boxes.rough).size:
            continue
        thin = thin_pieces(kind(within(probes, formula), probes), _MATERIAL)
        if thin is None:
            continue
        # Between two boundaries the shape itself is thin, and one may clip a corner off anything.
        thin = thin[~np.isnan(thin.beside).all(axis=0)]
        if thin.is_bounded.any() and not thin_pieces(kind(formula, probes), _MATERIAL):
            thin = thin[~thin.is_bounded]
        if not thin.width.size:
            continue
        first = _narrowest(thin)
        value, beside, is_layer = thin.value[first], thin.beside[:, first], thin.is_layer[first]
        what = f"{'a layer' if is_layer else 'a region'} with {term} = {value:.3g}"
        message = unresolved_at(what, thin, grid)
        if term == "a" and is_layer and 0 < value < np.nanmin(beside):
            resistance = f"{thin.width[first] / value:.3g}"
            if np.isnan(beside).any():
                message += f", or put its resistance of {resistance} into a Robin condition"
            else:
                message += f", or give it as an interface with a contact resistance of {resistance}"
        return [message]
    return []


def _touching_corners(problem: Problem, domain: Domain) -> list[str]:
    """Good conductors that touch only by a corner, where the flux is singular."""
    grid = domain.grid
    if problem.a is None or grid.dim == 1:
        return []
    a = problem.nodal_a(domain)
    if np.max(a) < _CONTRAST * np.min(a):
        return []
    from scipy import ndimage

    if not is_voxels(domain):
        # Interfaces often run through nodes, but a quarter of a cell from them they seldom do.
        a = problem.a(*within_walls(domain.phi, np.array(grid.points(domain.nodes)) + grid.h / 4))
    a = domain.spread(np.asarray(a))
    for axes, step in itertools.product(itertools.combinations(range(grid.dim), 2), (1, -1)):
        plane = np.moveaxis(a, axes, (0, 1))[:, ::step]
        good = np.minimum(plane[:-1, :-1], plane[1:, 1:])
        touch = good >= _CONTRAST * np.maximum(plane[1:, :-1], plane[:-1, 1:])
        if not touch.any():
            continue
        grains = ndimage.label(plane >= np.median(good[touch]))[0]
        is_large = np.bincount(grains.ravel()) >= (1 if is_voxels(domain) else _GRAIN)
        first, second = grains[:-1, :-1], grains[1:, 1:]
        touch &= (first != second) & is_large[first] & is_large[second]
        if touch.any():
            i, j, *rest = np.unravel_index(touch.argmax(), touch.shape)
            lines = (np.broadcast_to(x, grid.shape) for x in np.ix_(*grid.axes))
            planes = (np.moveaxis(x, axes, (0, 1))[:, ::step] for x in lines)
            where = describe([(x[i, j, *rest] + x[i + 1, j + 1, *rest]) / 2 for x in planes])
            return [
                f"good conductors touch only by a corner near {where}; the flux through it comes "
                "out too low, and a larger n mends that only slowly, so join or part them there"
            ]
    return []


def _in_parts(problem: Problem, domain: Domain) -> list[str]:
    """Parts that fill no facet, as a patch or a strip does that is narrower than a cell or two."""
    from scipy.spatial import KDTree

    grid = domain.grid
    found: list[str] = []
    if grid.dim == 1 or not has_free_outlines(problem):
        return found
    subfacets = subfacets_of(problem, domain)
    for k, part in enumerate(problem.parts):
        own = subfacets[subfacets.part == k]
        whole, broken = own[own.fraction == 1], own[own.fraction != 1]
        alone = broken[KDTree(whole.centre.T).query(broken.centre.T)[0] > _TIP * grid.h]
        if not alone.area.size:
            continue
        # Its width is that of a strip or a square with its area near the largest subfacet.
        centre = alone.centre[:, alone.area.argmax()]
        steps = (alone.centre - centre[:, None]) / grid.h
        near = np.abs(steps).max(axis=0) < 1.5
        area = alone.area[near].sum()
        length = 1 if grid.dim == 2 else max(np.ptp(steps[:, near], axis=1).max() * 1.5, area**0.5)
        width = area / length * grid.h
        if width < 0.999 * grid.h:
            found.append(_unresolved(f"the part {part.name!r}", width, centre, grid))
    return found
