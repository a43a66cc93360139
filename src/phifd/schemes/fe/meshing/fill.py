"""Meshing polygons with triangles and surfaces with tetrahedra, by gmsh, at mesh size 1."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import RunError, one_line
from phifd.geometry.simplex.simplices import compact
from phifd.schemes.fe.meshing.surface import Surface

_TRIANGLE, _TETRAHEDRON = 2, 4  # gmsh's element types
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Mesh.Algorithm": 6,  # frontal Delaunay
    "Mesh.Algorithm3D": 10,  # HXT
    "Mesh.Smoothing": 0,  # a third of the time in 2D, for no gain in accuracy
    "Mesh.MeshSizeMax": 1,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
}
_IN_USE = threading.Lock()  # gmsh has one session for the whole process


def triangles(components: list[list[Floats]], sizes: Sequence[str]) -> tuple[Floats, Ints]:
    """Points and cells for components that are each an outer polygon and its holes.

    The mesh size is the least of 1 and the formulas `sizes`, in x and y.
    """
    with _session() as gmsh:
        geo = gmsh.model.geo
        for component in components:
            loops = []
            for polygon in component:
                ends = [geo.addPoint(x, y, 0) for x, y in polygon]
                sides = [geo.addLine(ends[i - 1], end) for i, end in enumerate(ends)]
                for side in sides:
                    geo.mesh.setTransfiniteCurve(side, 2)
                loops.append(geo.addCurveLoop(sides))
            geo.addPlaneSurface(loops)
        if sizes:
            field = gmsh.model.mesh.field
            tags = [field.add("MathEval") for _ in sizes]
            for tag, formula in zip(tags, sizes, strict=True):
                field.setString(tag, "F", formula)
            least = field.add("Min")
            field.setNumbers(least, "FieldsList", tags)
            field.setAsBackgroundMesh(least)
        return _generate(gmsh, 2, _TRIANGLE)


def tetrahedra(components: list[list[Surface]]) -> tuple[Floats, Ints]:
    """Points and cells for components that are each an outer surface and its cavities."""
    with _session() as gmsh:
        model, first = gmsh.model, 1
        for component in components:
            shells = []
            for points, faces in component:
                tag = model.addDiscreteEntity(2)
                model.mesh.addNodes(2, tag, first + np.arange(len(points)), points.ravel())
                model.mesh.addElementsByType(tag, _TRIANGLE, [], first + faces.ravel())
                shells.append(model.geo.addSurfaceLoop([tag]))
                first += len(points)
            model.geo.addVolume(shells)
        return _generate(gmsh, 3, _TETRAHEDRON)


def _generate(gmsh: ModuleType, dim: int, element: int) -> tuple[Floats, Ints]:
    gmsh.model.geo.synchronize()
    gmsh.model.mesh.generate(dim)
    tags, coordinates, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    points = np.empty((tags.max() + 1, 3))
    points[tags] = coordinates.reshape(-1, 3)
    _, vertices = gmsh.model.mesh.getElementsByType(element)
    if not len(vertices):
        raise RunError("it made no cells")
    used, cells = compact(vertices.astype(np.intp).reshape(-1, dim + 1))
    return points[used, :dim], cells


@contextmanager
def _session() -> Iterator[ModuleType]:
    """gmsh with our options and none of the user's. It raises nothing finer than `Exception`."""
    import gmsh

    with _IN_USE, ExitStack() as stack:
        if gmsh.isInitialized():
            stack.enter_context(_borrowed(gmsh))
        else:
            gmsh.initialize(readConfigFiles=False, interruptible=False)
            stack.callback(gmsh.finalize)
        try:
            for name, value in _OPTIONS.items():
                gmsh.option.setNumber(name, value)
            yield gmsh
        except Exception as error:
            cause = one_line(error).removeprefix("Exception: ")
            raise RunError(
                f"gmsh could not mesh the domain ({cause}); raise n or lower size"
            ) from None


@contextmanager
def _borrowed(gmsh: ModuleType) -> Iterator[None]:
    """A new model with default options in the caller's session, which is put back afterwards."""
    current, terminal = gmsh.model.getCurrent(), gmsh.option.getNumber("General.Terminal")
    gmsh.option.setNumber("General.Terminal", 0)
    with tempfile.TemporaryDirectory() as folder:
        options = str(Path(folder, "caller.opt"))  # gmsh has no other way to list its options
        gmsh.write(options)
        gmsh.model.add("phifd")
        try:
            _restore_defaults(gmsh)
            yield
        finally:
            _restore_defaults(gmsh)
            gmsh.merge(options)
            gmsh.model.remove()
            gmsh.model.setCurrent(current)
            gmsh.option.setNumber("General.Terminal", terminal)


def _restore_defaults(gmsh: ModuleType) -> None:
    gmsh.option.restoreDefaults()
    gmsh.option.setNumber("General.Terminal", 0)
