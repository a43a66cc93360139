"""Quadrature over a domain, its boundary and its interfaces, for functions given at the nodes.

Each node has a box of side h around it. Far from the boundary and from interfaces, the mean over a
box is a central difference formula in the nodal values. In the other boxes the reconstruction is
sampled at the points of Gauss rules, which `cut_boxes` fits to each material.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from numpy.polynomial import legendre

from phifd._util.arrays import Bools, Floats, Ints, joined
from phifd.geometry.cut_cells import voxel_faces
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Function
from phifd.geometry.level_set import is_voxels, without_walls
from phifd.geometry.masks import band, dilate
from phifd.geometry.reconstruction.cut_boxes import Effort, Label, cut_rule, graded
from phifd.geometry.reconstruction.height_functions import LevelSetRule
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.locator import ANY, LAYERS, at_nodes, spread_labels
from phifd.geometry.reconstruction.regions import Regions

_SHIFT = 1e-11  # of a cell: a boundary that runs along the faces of boxes is moved inwards by this
_NEAR = 0.6  # × the diagonal of a cell: a node that is farther from a surface has a whole box
_OFF_EDGE = 1e-5  # of the domain's size: how far from its edges a wall is labelled


class Quadrature:
    """Rules of at least `order` for the regions of `domain`. Each is made when it is first needed.

    Parameters
    ----------
    phi : a level set to use in place of the domain's, before any walls close it
    corners : the points at which integrands are singular
    """

    def __init__(
        self,
        domain: Domain,
        order: int,
        regions: Regions | None = None,
        phi: Field | None = None,
        corners: Sequence[Sequence[float]] = (),
    ) -> None:
        self._domain, self._order, self._regions = domain, order, regions
        self._corners = np.transpose(corners)
        self._level_sets = regions.level_sets if regions else ()
        open_phi, box = without_walls(domain)
        self._phi, self._box = phi or open_phi, np.array(box)
        self._has_walls = open_phi is not domain.phi
        self.effort = Effort.for_order(order, domain.grid.dim, domain.grid.h)

    def integral(self, u: Reconstruction) -> float:
        """∫u over the domain."""
        if self.effort.multilinear:
            u = u.linear()
        return self._sum(u, u.array, lambda points, sides: u.sample(points, sides, blend=False)[0])

    def energy(self, u: Reconstruction, a: Floats | None = None) -> float:
        """∫a|∇u|² over the domain, with `a` at the inside nodes."""
        nodal = np.square(u.nodal_gradients()).sum(axis=0) * (1 if a is None else a)
        apart = u.regions and replace(u.regions, continuous=False)  # a and a|∇u|² may jump
        if self.effort.multilinear:
            return self.integral(Reconstruction(u.domain, nodal, 1, apart))
        smooth_a = None if a is None else Reconstruction(u.domain, a, u.degree, apart)

        def density(points: Floats, sides: Ints) -> Floats:
            squares = np.square(u.sample(points, sides, gradient=True, blend=False)[1:]).sum(axis=0)
            return squares * smooth_a.sample(points, sides, blend=False)[0] if smooth_a else squares

        return self._sum(u, u.domain.spread(nodal), density)

    def boundary(self, label: Label | None = None) -> LevelSetRule:
        """The rule on the boundary, with outward normals, divided where `label` changes."""
        domain, grid = self._domain, self._domain.grid
        if is_voxels(domain):
            node, (points, normals) = domain.cuts[0], voxel_faces(domain)
            labels = label(points, normals) if label else np.zeros_like(node)
            areas = np.full(len(node), grid.h ** (grid.dim - 1))
            return LevelSetRule(points, areas, normals, node, labels)
        boxes = self._boxes(self._cut_by_boundary)
        rules = [cut_rule(self._distance, boxes, self.effort, surface=True, label=label)]
        if self._has_walls:
            rules += [self._wall(boxes, k, end, label) for k in range(grid.dim) for end in (0, 1)]
        return joined(rules)

    def interface(self, level_set: Field, label: Label) -> LevelSetRule:
        """The rule on a material's zero set. It may reach a little beyond the boundary."""
        boxes = self._boxes(self._cut)
        return cut_rule(self._shifted(level_set), boxes, self.effort, surface=True, label=label)

    def _sum(
        self, u: Reconstruction, nodal: Floats, integrand: Callable[[Floats, Ints], Floats]
    ) -> float:
        """A function's integral, given as `nodal` values and `integrand(points, materials)`."""
        domain, grid = self._domain, self._domain.grid
        if is_voxels(domain) and not self._level_sets:
            return float(nodal.sum(where=domain.inside) * grid.h**grid.dim)
        regular = self._far_from_surfaces.copy()
        regular.flat[self._cut] = regular.flat[domain.nodes[u.near_corners()]] = False
        means = _means_over_boxes(nodal.ravel(), grid.strides, (self._order + 1) // 2)
        total = float(means.sum(where=regular.ravel())) * grid.h**grid.dim

        whole = domain.inside & ~regular
        whole.flat[self._cut] = False
        if self.effort.multilinear:
            total += float(nodal.sum(where=whole)) * grid.h**grid.dim
            whole[:] = False
        for rule in (self._in_whole_boxes(whole), self._in_cut_boxes):
            # A tip of the domain that no node can see has no value, and is left out.
            total += float(rule.weights @ np.nan_to_num(integrand(rule.points, rule.label)))
        return total

    def _in_whole_boxes(self, whole: Bools) -> LevelSetRule:
        """The tensor-product Gauss rule in the boxes of the nodes in the mask `whole`."""
        grid, nodes = self._domain.grid, np.flatnonzero(whole)
        abscissae, factors = legendre.leggauss(self.effort.gauss[0])
        index = np.indices([len(factors)] * grid.dim).reshape(grid.dim, -1)
        box = np.repeat(nodes, index.shape[1])
        points = grid.points(box) + np.tile(abscissae[index] * grid.h / 2, len(nodes))
        weights = np.tile((factors[index] * grid.h / 2).prod(axis=0), len(nodes))
        return LevelSetRule(points, weights, points[:0], box, np.full(len(box), ANY))

    @cached_property
    def _in_cut_boxes(self) -> LevelSetRule:
        """The rule in the boxes that a surface may cut, labelled by material."""
        boxes, rules = self._boxes(self._cut), []
        inside = [] if is_voxels(self._domain) else [self._distance]
        materials = {k: [*inside, self._shifted(own)] for k, own in enumerate(self._level_sets)}
        for k, parts in (materials or {ANY: inside}).items():
            rule = cut_rule(_intersection(parts), boxes, self.effort, surface=False)
            rules.append(replace(rule, label=np.full(len(rule.box), k)))
        return joined(rules)

    def _wall(self, boxes: Floats, axis: int, end: int, label: Label | None) -> LevelSetRule:
        """The rule on the part of a face of the box that closes the domain."""
        faces = boxes[..., boxes[end, axis] == self._box[axis, end]]
        faces[:, axis] = self._box[axis, end]
        normal = (2 * end - 1) * np.eye(len(self._box))[:, [axis]]
        margin = _OFF_EDGE * np.ptp(self._box, axis=1, keepdims=True) * (normal == 0)
        low, high = self._box[:, :1] + margin, self._box[:, 1:] - margin

        def off_edges(points: Floats, _: Floats) -> Ints:
            """Label off the wall's edges, where by rounding the next wall's part would hold too."""
            assert label is not None
            return label(points.clip(low, high), np.broadcast_to(normal, points.shape))

        own_label = off_edges if label else None
        rule = cut_rule(self._distance, faces, self.effort, surface=False, label=own_label)
        return replace(rule, normals=np.broadcast_to(normal, rule.points.shape))

    def _boxes(self, nodes: Ints) -> Floats:
        """The boxes of `nodes` within the walls, less those of which nothing is left."""
        grid = self._domain.grid
        centres = np.array(grid.points(nodes))
        boxes = centres + np.reshape([-0.5, 0.5], (2, 1, 1)) * grid.h
        low, high = self._box.T[:, :, None]
        slack = 1e-6 * grid.h  # so that a face that is on a wall up to rounding is exactly on it
        boxes = np.where(boxes < low + slack, low, np.where(boxes > high - slack, high, boxes))
        boxes = boxes[..., (boxes[0] < boxes[1]).all(axis=0)]
        return graded(boxes, self._corners) if self._corners.size else boxes

    @cached_property
    def _cut(self) -> Ints:
        """The nodes whose boxes the boundary or an interface may cut."""
        domain, groups = self._domain, []
        if not is_voxels(domain):
            groups.append(self._cut_by_boundary)
        if self._regions and self._level_sets:
            nodes = np.flatnonzero(domain.inside & ~self._uniform(self._regions.material, LAYERS))
            groups += [nodes[self._near(level_set, nodes)] for level_set in self._level_sets]
        return domain.grid.distinct(groups)

    @cached_property
    def _cut_by_boundary(self) -> Ints:
        domain, grid = self._domain, self._domain.grid
        reach = 1 if self.effort.multilinear else LAYERS
        nodes = band(domain, reach, reach)
        points = np.array(grid.points(nodes))
        low, high = self._box.T[:, :, None]
        at_wall = (np.minimum(points - low, high - points) < 0.51 * grid.h).any(axis=0)
        return nodes[at_wall | self._near(self._phi, nodes)]

    def _near(self, level_set: Field, nodes: Ints) -> Bools:
        """Whether the box of each node may meet the zero set."""
        value, rise = self._value_and_rise(level_set, nodes)
        return np.abs(value) <= _NEAR * np.sqrt(self._domain.grid.dim) * rise

    def _value_and_rise(self, level_set: Field, nodes: Ints) -> tuple[Floats, Floats]:
        """A level set at `nodes`, and h × its slope there, from the steeper side on each axis."""
        grid = self._domain.grid
        index, strides = np.array(grid.indices(nodes)), np.array(grid.strides)[:, None]
        behind = nodes - strides * (index > 0)
        ahead = nodes + strides * (index < np.array(grid.shape)[:, None] - 1)
        values = at_nodes(self._domain, level_set, np.vstack([nodes, behind, ahead]))
        changes = np.abs(values[1:] - values[0]).reshape(2, *index.shape).max(axis=0)
        return values[0], np.hypot.reduce(changes)

    @cached_property
    def _distance(self) -> Function:
        """φ, scaled to a slope of about 1."""
        nodes = self._domain.cuts[0]
        value, rise = self._value_and_rise(self._phi, nodes[:: len(nodes) // 1000 + 1])
        slope = np.median(np.maximum(rise, np.abs(value) / 10)) / self._domain.grid.h
        return self._shifted(lambda *point: self._phi(*point) / slope)

    def _shifted(self, distance: Function) -> Function:
        shift = max(_SHIFT * self._domain.grid.h, 4 * np.spacing(np.abs(self._box).max()))
        return lambda *point: distance(*point) + shift

    @cached_property
    def _far_from_surfaces(self) -> Bools:
        """The nodes whose difference formula stays within their own region."""
        reach = (self._order + 1) // 2
        far = ~dilate(~self._domain.inside, reach)
        return far & self._uniform(self._regions.region, reach) if self._regions else far

    def _uniform(self, labels: Ints, reach: int) -> Bools:
        """The nodes around which all inside ones, up to `reach` away, have one label."""
        from scipy.ndimage import maximum_filter

        highest = maximum_filter(spread_labels(self._domain, labels), 2 * reach + 1)
        top = labels.max()
        lowest = top - maximum_filter(spread_labels(self._domain, top - labels), 2 * reach + 1)
        return highest == lowest


def _intersection(level_sets: list[Function]) -> Function:
    return lambda *point: reduce(np.maximum, (level_set(*point) for level_set in level_sets))


def _means_over_boxes(values: Floats, strides: Sequence[int], reach: int) -> Floats:
    """The mean over each node's box, of the polynomial through the nodes up to `reach` away."""
    offsets, powers = np.arange(-reach, reach + 1.0), np.arange(2 * reach + 1)
    moments = np.where(powers % 2, 0, 0.5**powers / (powers + 1))
    centre, *weights = np.linalg.solve(offsets ** powers[:, None], moments)[reach:]
    for stride in strides:
        means = centre * values
        for k, weight in enumerate(weights, 1):
            step = k * stride
            means[step:-step] += weight * (values[2 * step :] + values[: -2 * step])
        values = means
    return values
