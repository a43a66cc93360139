"""VTK's XML image data, which ParaView opens."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from phifd.solution.grid_function import cropped

if TYPE_CHECKING:
    from phifd import Solution


_HEAD = """<?xml version="1.0"?>
<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<ImageData WholeExtent="{extent}" Origin="{origin}" Spacing="{h!r} {h!r} {h!r}">
<Piece Extent="{extent}">
<PointData Scalars="u" Vectors="gradient">
{arrays}</PointData>
</Piece>
</ImageData>
<AppendedData encoding="raw">
_"""
_ARRAY = '<DataArray Name="{}" type="{}" NumberOfComponents="{}" format="appended" offset="{}"/>\n'
_TAIL = "\n</AppendedData>\n</VTKFile>\n"
_COUNT_BYTES = 8


def write(solution: "Solution", path: Path) -> None:
    u, absent = solution.u, 3 - solution.u.ndim
    # VTK runs through x fastest, and its vectors have three components in any dimension.
    gradient = np.zeros((*u.T.shape, 3), dtype="<f4")
    gradient[..., : u.ndim] = solution.gradient.T
    fields = [
        ("u", "Float64", np.ascontiguousarray(u.T, dtype="<f8")),
        ("gradient", "Float32", gradient),
        ("inside", "UInt8", np.ascontiguousarray(solution.inside.T, dtype="u1")),
    ]
    names, material = solution._function.materials()
    if len(names) > 1:
        index = cropped(material, u.shape)
        fields.append(("material", "Int16", np.ascontiguousarray(index.T, dtype="<i2")))
    arrays, offset = "", 0
    for name, kind, values in fields:
        arrays += _ARRAY.format(name, kind, values.size // u.size, offset)
        offset += _COUNT_BYTES + values.nbytes
    head = _HEAD.format(
        extent=" ".join(f"0 {size - 1}" for size in u.shape + (1,) * absent),
        origin=" ".join([str(axis[0]) for axis in solution.axes] + ["0"] * absent),
        h=float(solution.h),
        arrays=arrays,
    )
    with path.open("wb") as stream:
        stream.write(head.encode())
        for *_, values in fields:
            stream.write(values.nbytes.to_bytes(_COUNT_BYTES, "little"))
            stream.write(values.data)
        stream.write(_TAIL.encode())
