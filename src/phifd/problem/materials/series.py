"""Materials in series along a line, as in the ghost fluid method of Liu, Fedkiw and Kang (2000).

The flux along the line is taken to be constant, but for the flux jumps on the way. That is exact
for flat layers across the line, however thin, and needs nothing but the crossings.
"""

from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Floats, StructOfArrays
from phifd.problem.materials.material_map import MaterialMap, along

_LEAST_COSINE = 1e-3
_LEAST_LENGTH = 1e-6  # in units of h
_TIE = 1e-6  # a crossing this near to a face is on the side that the material at the face tells


@dataclass(frozen=True, eq=False)
class SeriesLayers(StructOfArrays):
    """Along a line of length ℓh, the flux is F = −h a∂u = a(u(start) + jump − u(end))/ℓ.

    Attributes
    ----------
    a, jump : the line's length over its resistance; what the jumps of u and of the flux amount to
    gain : by how much the flux jumps raise h a∂u from the start to the end
    energy : (3, line), the e₀, e₁ and e₂ of the line's energy F²ℓ/a + e₀ + e₁F + e₂F². They are 0
        unless it crosses a contact or a jump of the flux.
    signs : (named interface, line), how often it crosses from the first material to the second,
        less how often it crosses back
    """

    a: Floats
    jump: Floats
    gain: Floats
    energy: Floats
    signs: Floats


def in_series(materials: MaterialMap, start: Floats, end: Floats, face: Floats) -> SeriesLayers:
    """The lines from `start` to `end`, whose flux is wanted at the fraction `face` of each."""
    count, every, h = start.shape[1], np.arange(start.shape[1]), materials.domain.grid.h
    length = np.linalg.norm(end - start, axis=0).clip(min=_LEAST_LENGTH * h) / h
    crossings = materials.crossings(start, end)
    line, t = crossings.line, crossings.t
    jumps = materials.jumps(crossings.before, crossings.after, along(start, end, line, t))
    cosine = np.abs((jumps.normal * (end - start)[:, line]).sum(axis=0))
    cosine = (cosine / (h * length[line])).clip(_LEAST_COSINE, 1)

    # A stretch of one material comes before each crossing, and another after the last.
    starts_line = np.diff(line, prepend=-1) > 0
    previous, last = np.where(starts_line, 0, np.roll(t, 1)), np.zeros(count)
    np.maximum.at(last, line, t)
    a = materials.coefficient(crossings.before, along(start, end, line, (previous + t) / 2))
    last_a = materials.coefficient(materials.at(end), along(start, end, every, (last + 1) / 2))
    contacts = jumps.resistance / (h * cosine)
    stretches = (t - previous) * length[line] / a + contacts
    resistance = np.bincount(line, stretches, count) + (1 - last) * length / last_a

    # The flux that a flux jump has `added` runs from it to the end of the line that is away from
    # the face. `crossed` is the resistance on that way, and `bulk` the same without the contact.
    upstream = stretches.cumsum()
    upstream -= (upstream - stretches)[starts_line][starts_line.cumsum() - 1]
    at_face = materials.at(along(start, end, line, face[line])) == crossings.before
    is_after = np.where(np.abs(t - face[line]) < _TIE, at_face, t > face[line])
    gains = h * cosine * jumps.flux_jump
    added = np.where(is_after, -gains, gains)
    crossed = np.where(is_after, resistance[line] - upstream, upstream)
    jump = np.bincount(line, jumps.jump - added * crossed, count)
    bulk = np.where(is_after, crossed, crossed - contacts)
    energy = [np.bincount(line, x, count) for x in (added**2 * bulk, 2 * added * bulk, -contacts)]

    signs, named = np.zeros((len(materials.problem.interfaces), count)), jumps.interface >= 0
    np.add.at(signs, (jumps.interface[named], line[named]), np.where(jumps.forward[named], 1, -1))
    gain = np.bincount(line, gains, count)
    return SeriesLayers(length / resistance, jump, gain, np.array(energy, dtype=float), signs)
