"""`Shape`, the common form of all kinds of geometry, and its `Placement` in space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Box, Floats
from phifd.errors import InputError, error_context, warn
from phifd.expressions.formula import Formula, apply
from phifd.geometry import Grid
from phifd.geometry.field import Function
from phifd.plugins.parameters import convert
from phifd.problem.case import Case, read_box
from phifd.shapes.masks import Voxels

DEFAULT_N = {1: 256, 2: 256, 3: 128}
_MARGIN = 0.02  # around a surface or a polygon, in units of its size


@dataclass(frozen=True, eq=False)
class Shape:
    """A domain that is not yet discretised: the part of `box` where φ < 0."""

    box: Box
    level_set: Callable[[Grid], Function]  # φ, which need be accurate only near this grid's cuts
    native: Grid | None = None  # the grid on which the shape was given
    case: Case | None = None  # the case that it came from, which also gives the equation and data
    voxels: Voxels | None = None  # of a shape that came as a mask
    exact: Function | None = None  # a φ that depends on no grid; arrays and images have none
    corners: tuple[tuple[float, ...], ...] = ()  # the vertices of polygons
    # For polygons and surfaces: makes the same shape with its outermost flat sides as walls.
    walled: Callable[[], "Shape"] | None = None
    bounds: Box | None = None  # the bounding box of a shape that `walled` has made

    def grid(self, n: int | None) -> Grid:
        """The grid with `n` cells on the longest side of the box, or else the shape's own.

        Unsmoothed voxels get nodes at the cells' centres, if they are then made of whole cells.
        """
        if n is None:
            return self.native or Grid.over(self.box, DEFAULT_N[len(self.box)])
        with error_context("n"):
            cells = convert(n, int)
        grid = Grid.over(self.box, cells)
        if self.voxels and self.voxels.unsmoothed:
            centres = Grid(tuple(x[1:] - grid.h / 2 for x in grid.axes), grid.h)
            return centres if self.is_voxels_on(centres) else grid
        return grid

    def is_voxels_on(self, grid: Grid) -> bool:
        """Whether the shape is exactly a union of the cells around the nodes of `grid`."""
        return bool(
            self.voxels and self.voxels.unsmoothed and self.voxels.are_cells_of(grid, self.box)
        )

    def in_cubes(self) -> "Shape":
        """The shape, with unsmoothed voxels resampled to the cells of its own grid if need be."""
        voxels, grid = self.voxels, self.native
        if not (voxels and voxels.unsmoothed and grid) or voxels.are_cells_of(grid):
            return self
        if grid.box[0][0] - self.box[0][0] < grid.h / 4:
            return self  # The entries are nodes, and do not fill the box.
        warn(
            f"voxels of {format_shape(voxels.spacing)} are not made of whole cells of side "
            f"{grid.h:.4g}, so their faces are moved by up to half of that; spacings in a simple "
            "ratio, with an n that divides each voxel evenly, are exact"
        )
        cubes = voxels.resampled(grid)
        box = [(low - grid.h / 2, high + grid.h / 2) for low, high in grid.box]
        return Shape(box, lambda grid: cubes.distance, grid, voxels=cubes)

    def flipped(self) -> "Shape":
        """The complement within the box."""

        def negated(grid: Grid) -> Function:
            phi = self.level_set(grid)
            return lambda *point: -phi(*point)

        exact = self.exact and _negated(self.exact)
        voxels = self.voxels and self.voxels.part(~self.voxels.inside)
        return replace(self, level_set=negated, voxels=voxels, exact=exact, walled=None)


def _negated(phi: Function) -> Function:
    return apply("neg", phi) if isinstance(phi, Formula) else lambda *point: -phi(*point)


@dataclass(frozen=True)
class Placement:
    """Where the user puts a shape: in a box, or by the spacing and origin of its samples."""

    box: object = None
    spacing: object = None
    origin: object = None

    @property
    def spacing_from_file(self) -> bool:
        return np.array(self.spacing, dtype=object).ravel().tolist() == ["file"]

    def with_defaults(self, stored: "Placement") -> "Placement":
        """This placement, completed by the one that a file holds."""
        if self.box is not None:
            return self
        given = {key: value for key, value in vars(self).items() if value is not None}
        if self.spacing_from_file and (stored.spacing is not None or stored.box is not None):
            del given["spacing"]
        return replace(stored, **given)

    def box_or(self, default: Box) -> Box:
        """The given box or else `default`, for a shape that has coordinates of its own."""
        if self.spacing is not None or self.origin is not None:
            raise InputError("spacing and origin are for arrays and images; give a box instead")
        with error_context("box"):
            return read_box(default if self.box is None else self.box)

    def box_of_samples(self, cells: Sequence[int]) -> Box:
        """The box of samples that span so many `cells` on each axis."""
        if self.box is not None:
            if self.spacing is not None or self.origin is not None:
                raise InputError("give either a box, or spacing and origin")
            return _with_square_cells(self.box_or([]), cells)
        if self.spacing_from_file:
            raise InputError("the array comes with no spacing; give it in numbers")
        spacing = _per_axis("spacing", self.spacing, 1 / max(cells), len(cells))
        origin = _per_axis("origin", self.origin, 0, len(cells))
        if spacing.min() <= 0:
            raise InputError(f"spacing must be positive, got {spacing.min():g}")
        return read_box(np.transpose([origin, origin + spacing * cells]).tolist())


def box_around(vertices: Floats, margin: float = _MARGIN) -> Box:
    """The bounding box of `vertices`, with a margin in units of their size."""
    low, high = vertices.min(axis=0), vertices.max(axis=0)
    beyond = margin * max(high - low)
    return list(zip(low - beyond, high + beyond, strict=True))


def _with_square_cells(box: Box, cells: Sequence[int]) -> Box:
    if len(box) != len(cells):
        raise InputError(f"the box is {len(box)}D, but the array is {len(cells)}D")
    spacing = np.ptp(box, axis=1) / cells
    if not np.allclose(spacing, spacing[0], rtol=1e-6, atol=0):
        raise InputError(
            f"{format_shape(cells)} cells in a box of {format_shape(np.ptp(box, axis=1))} "
            "are not square; arrays are indexed [x, y, z], and unequal spacings go in spacing"
        )
    return box


def _per_axis(name: str, given: object, default: float, dim: int) -> Floats:
    with error_context(name):
        items = np.array(default if given is None else given, dtype=object).ravel()
        if len(items) not in (1, dim):
            raise InputError(f"expected one number, or one for each of {dim} axes")
        return np.resize([convert(item, float) for item in items], dim)


def format_shape(sizes: Sequence[float] | Floats) -> str:
    """Sizes as messages show them: 3 × 4."""
    return " × ".join(f"{size:g}" for size in sizes)
