"""The compiled passes against the same steps on plain arrays."""

import numpy as np
import pytest
from scipy import ndimage

from phifd.geometry.spans import Spans
from phifd.solvers.multigrid import level as levels
from phifd.solvers.multigrid.kernels.wavefront import Step
from phifd.solvers.multigrid.lattice import Lattice
from phifd.solvers.multigrid.level import FusedPass, Level

SHAPES = [(91, 37), (69, 11, 23)]
OMEGA = 1.2


def ragged(shape):
    """Random nodes off the faces, which gives spans of every length and parity."""
    mask = np.random.default_rng(0).random([side - 2 for side in shape]) < 0.9
    return np.pad(mask, 1)


def spans_of(mask):
    return Spans.of(np.flatnonzero(mask))


def as_box(level, array):
    shape = level.lattice.shape
    return array[level.lattice.place(np.arange(np.prod(shape)))].reshape(shape)


def randomise(level, array, seed):
    places = level.lattice.place(level.inside.nodes())
    array[places] = np.random.default_rng(seed).standard_normal(len(places))
    return as_box(level, array)


def tent(array):
    for axis in range(array.ndim):
        array = ndimage.convolve1d(array, [0.5, 1, 0.5], axis, mode="constant")
    return array


@pytest.mark.parametrize("shape", SHAPES)
def test_erosion_and_coarsening_of_spans(shape):
    mask, lattice = ragged(shape), Lattice(shape)
    core = ndimage.binary_erosion(mask)
    eroded = spans_of(mask).eroded(lattice.strides)
    assert np.array_equal(eroded.nodes(), np.flatnonzero(core))
    assert np.array_equal(spans_of(mask).without(eroded).nodes(), np.flatnonzero(mask & ~core))
    coarse = lattice.coarser.index(lattice.coarsen(spans_of(mask)).nodes())
    assert np.array_equal(coarse, np.nonzero(mask[(slice(None, None, 2),) * len(shape)]))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_one_pass_is_its_steps_in_turn(shape, threads, monkeypatch):
    monkeypatch.setattr(levels, "GRAIN", 1)
    mask, lattice, dim = ragged(shape), Lattice(shape), len(shape)
    fine = Level(lattice, spans_of(mask), threads)
    coarse = Level(lattice.coarser, lattice.coarsen(fine.inside), threads)
    assert len(fine.seams) == threads - 1
    u, f = randomise(fine, fine.u, 1), randomise(fine, fine.f, 2)
    even, shared = (slice(None, None, 2),) * dim, tuple(slice(side // 2 + 1) for side in shape)

    correction = np.zeros(shape)
    correction[even] = randomise(coarse, coarse.u, 3)[shared]
    u += mask * tent(correction)
    for colour in (0, 1, 0, 1):
        chosen = mask & (np.indices(shape).sum(axis=0) % 2 == colour)
        u += chosen * OMEGA / (2 * dim) * (f + ndimage.laplace(u))
    residual = mask * (f + ndimage.laplace(u))

    steps = [Step.PROLONG, *[Step.RED, Step.BLACK] * 2, Step.RESTRICT]
    squares = FusedPass(fine, coarse, [(step, fine.inside) for step in steps])(OMEGA)
    assert as_box(fine, fine.u) == pytest.approx(u, abs=1e-12)
    assert squares == pytest.approx((residual**2).sum())
    restricted = 4 / 2**dim * tent(residual)[even]
    assert as_box(coarse, coarse.f)[shared] == pytest.approx(restricted, abs=1e-12)
