"""The crossings: the points at which the boundary and interfaces cut the edges of the grid."""

from dataclasses import dataclass, fields, replace

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.field import describe
from phifd.geometry.partition import partition_of
from phifd.geometry.roots import crossing, normal
from phifd.schemes.fd.immersed.regions import OUTSIDE, GridRegions
from phifd.schemes.fd.interfaces import interface_edges
from phifd.schemes.fd.lines import Lines, cut_edges

_OPPOSITE = -0.8  # the cosine between the normals of two sides of a sheet; a corner's is larger
_PROBES = 4  # along the normal, in search of the other side of a sheet


@dataclass(frozen=True, eq=False)
class Crossings:
    """The edges that leave a region. Node 0 of each is in it, so an interface cuts its edges twice.

    Each array has an entry for each crossing, on its last axis.

    Attributes
    ----------
    number, partner : its index among all crossings, and that of an interface's other side.
        On the boundary they are the same.
    region : the label of node 0
    theta, points : the fraction of the edge that lies in the region, and where it ends
    normal : the unit normal out of the region. On an all-Dirichlet boundary it is 0.
    a : the region's, at the crossing
    dirichlet, natural : whether u = g there, or a∂ₙu + βu = g. Else it lies on an interface.
    resistance, jump, flux_jump : [u] = jump + resistance·a∂ₙu and [a∂ₙu] = flux_jump
    """

    regions: GridRegions
    lines: Lines
    number: Ints
    partner: Ints
    region: Ints
    theta: Floats
    points: Floats
    normal: Floats
    a: Floats
    dirichlet: Bools
    natural: Bools
    beta: Floats
    g: Floats
    resistance: Floats
    jump: Floats
    flux_jump: Floats

    @classmethod
    def of(cls, regions: GridRegions) -> "Crossings":
        """All crossings: those of the boundary, then of each side of the interfaces in turn."""
        groups = [_on_boundary(regions), *(_on_interfaces(regions) if regions.count > 1 else ())]
        edges = np.hstack([[own.lines.origin, own.lines.axis, own.lines.sign] for own in groups])
        arrays = map(np.hstack, zip(*(own._arrays() for own in groups), strict=True))
        number = np.arange(edges.shape[1])
        boundary, *sides = np.split(number, np.cumsum([len(own) for own in groups])[:-1])
        found = cls(regions, Lines(regions.domain, *edges), *arrays)
        return replace(found, number=number, partner=np.concatenate([boundary, *sides[::-1]]))

    def __len__(self) -> int:
        return len(self.number)

    def __getitem__(self, chosen: Bools | Ints) -> "Crossings":
        arrays = (array[..., chosen] for array in self._arrays())
        return Crossings(self.regions, self.lines[chosen], *arrays)

    @property
    def on_interface(self) -> Bools:
        return self.partner != self.number

    @property
    def direction(self) -> Floats:
        """The unit vector from node 0 to node 1."""
        return np.eye(len(self.points))[:, self.lines.axis] * self.lines.sign

    def place(self) -> str | None:
        """The position of the first crossing that this rank owns, for a message; or None."""
        owned = partition_of(self.lines.domain).owns(self.lines.origin)
        return describe(self.points[:, owned.argmax()]) if owned.any() else None

    def concavity(self) -> Floats:
        """h times the largest principal curvature, which is positive where the region is concave.

        It is minus the least eigenvalue of the shape operator, by differences of the normal.
        """
        dim, h = len(self.points), self.regions.domain.grid.h
        if dim == 1 or not len(self):
            return np.zeros(len(self))
        # The reflection that takes the normal to the first axis takes the others to tangents.
        mirror = self.normal + np.eye(dim)[:, :1] * np.where(self.normal[0] < 0, -1, 1)
        reflection = np.eye(dim)[..., None] - 2 * mirror * mirror[:, None] / (mirror**2).sum(axis=0)
        tangents = reflection[1:]
        turns = [
            self._normal(self.points + h * tangent) - self._normal(self.points - h * tangent)
            for tangent in tangents
        ]
        shape_operator = np.einsum("ikn,jkn->nij", tangents, np.array(turns))
        return -np.linalg.eigvalsh(shape_operator + shape_operator.swapaxes(1, 2))[:, 0] / 4

    def thinner_than(self, cells: float) -> Bools:
        """Whether the region is a sheet here, whose other side lies within `cells` behind.

        Dirichlet parts are not probed.
        """
        thin, free = np.zeros(len(self), dtype=bool), np.flatnonzero(~self.dirichlet)
        if not len(free):
            return thin
        for depth in np.linspace(cells * self.regions.domain.grid.h, 0, _PROBES, endpoint=False):
            probes = self.points[:, free] - depth * self.normal[:, free]
            label = self.regions.at(probes)
            beyond = label != self.region[free]
            edges = self[free[beyond]]
            there = edges._normal(probes[:, beyond], on_boundary=label[beyond] == OUTSIDE)
            thin[free[beyond]] |= (there * edges.normal).sum(axis=0) < _OPPOSITE
        return thin

    def _arrays(self) -> list[np.ndarray]:
        return [getattr(self, field.name) for field in fields(self)[2:]]

    def _normal(self, points: Floats, on_boundary: Bools | None = None) -> Floats:
        """For each crossing, the normal of the boundary or its interface at a point nearby."""
        problem, domain, normals = self.regions.problem, self.regions.domain, np.empty(points.shape)
        on_boundary = ~self.on_interface if on_boundary is None else on_boundary
        surface = np.where(on_boundary, OUTSIDE, self.region)
        for label in np.unique(surface):
            phi = domain.phi if label == OUTSIDE else problem.level_set_of(label)
            normals[:, surface == label] = normal(phi, points[:, surface == label], domain.grid.h)
        return normals


def _on_boundary(regions: GridRegions) -> Crossings:
    problem, domain = regions.problem, regions.domain
    cut = cut_edges(domain)
    theta = cut.crossing()
    points = np.array(cut.point(theta))
    normals = np.zeros(points.shape)
    if not problem.all_dirichlet:
        normals = normal(domain.phi, points, domain.grid.h)
    given = problem.conditions(points, normals)
    given.require_every_part(partition_of(domain).ranks)
    found = _without_conditions(regions, cut, theta, points, normals)
    return replace(
        found, dirichlet=given.dirichlet, natural=~given.dirichlet, beta=given.beta, g=given.g
    )


def _on_interfaces(regions: GridRegions) -> list[Crossings]:
    """The two sides of the edges between inside nodes of different materials."""
    problem, domain, label = regions.problem, regions.domain, regions.label.ravel()
    partition, upwards = partition_of(domain), interface_edges(problem, domain)
    upwards = upwards[partition.owns(upwards.origin, partition.reach)]
    # The material that takes precedence owns the interface, and its edges come first.
    down = label[upwards.origin] > label[upwards.node(1)]
    origin = upwards.advanced(down.astype(int)).origin
    lines = Lines(domain, origin, upwards.axis, np.where(down, -1, 1))
    first, second = label[lines.origin], label[lines.node(1)]

    theta, normals = np.empty(len(lines)), np.empty((domain.grid.dim, len(lines)))
    for material in np.unique(first):
        own, phi = first == material, problem.level_set_of(material)
        inner, outer = (np.array(lines[own].point(t)) for t in (0, 1))
        theta[own], roots = crossing(phi, inner, outer)
        normals[:, own] = normal(phi, roots, domain.grid.h)
    points = np.array(lines.point(theta))
    given = problem.jumps(first, second, points, domain.grid.h)
    one = _without_conditions(regions, lines, theta, points, normals)
    other = _without_conditions(regions, lines.advanced(1).reversed(), 1 - theta, points, -normals)
    jump_back = given.resistance * given.flux_jump - given.jump
    return [
        replace(side, resistance=given.resistance, jump=jump, flux_jump=given.flux_jump)
        for side, jump in ((one, given.jump), (other, jump_back))
    ]


def _without_conditions(
    regions: GridRegions, lines: Lines, theta: Floats, points: Floats, normals: Floats
) -> Crossings:
    """Crossings that are numbered on their own, and whose conditions are all false or 0."""
    number, region = np.arange(len(lines)), regions.label.take(lines.origin)
    geometry = region, theta, points, normals, regions.a(region, points)
    kinds, data = np.zeros((2, len(lines)), dtype=bool), np.zeros((5, len(lines)))
    return Crossings(regions, lines, number, number, *geometry, *kinds, *data)
