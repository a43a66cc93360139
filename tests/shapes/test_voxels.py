"""The labels of a mask in space, and a mask taken as plain voxels."""

import numpy as np
import pytest
from PIL import Image

from phifd import InputError
from phifd.shapes import Placement, Selection, load_case, locate, read_shape
from phifd.shapes.masks import some_phase
from phifd.shapes.phases import PerPhase, Touching

pytestmark = pytest.mark.filterwarnings("ignore:a mask fixes:phifd.PhifdWarning")

# A bar of phases 1 and 2 that spans x from 2 to 10 and y from 1 to 4, with 3 at its left end.
LABELS = np.zeros((10, 6), np.uint8)
LABELS[:2, 1:4], LABELS[2:6, 1:4], LABELS[6:, 1:4] = 3, 1, 2


def bar(source=LABELS, phase=(1, 2)):
    return read_shape(source, Placement(spacing=1), False, Selection(phase=phase, voxels=True))


@pytest.mark.filterwarnings("error")
def test_plain_voxels_have_their_boundary_on_their_faces(tmp_path):
    Image.fromarray(LABELS.T[::-1]).save(path := tmp_path / "bar.png")
    x, y = np.random.default_rng(0).uniform((0, 0), (10, 6), (500, 2)).T
    dx, dy = 2 - x, abs(y - 2.5) - 1.5
    exact = np.minimum(np.maximum(dx, dy), 0) + np.hypot(dx.clip(0), dy.clip(0))
    for shape in (bar(), bar(path)):
        assert np.array_equal(shape.box, [(0, 10), (0, 6)])
        np.testing.assert_array_equal(shape.voxels.labels, LABELS)
        np.testing.assert_allclose(shape.level_set(None)(x, y), exact.clip(-1, 1), atol=1e-12)


def test_a_value_for_each_phase_goes_on_outside():
    a = PerPhase(bar().voxels, {1: 10, "2": 0.5, 0: 99})
    assert a(np.array([1.9, 5.9, 6.1, 11]), np.array(4.2)).tolist() == [10, 10, 0.5, 0.5]
    with pytest.raises(InputError, match="phase 2 of the shape has no value"):
        PerPhase(bar().voxels, {1: 10})


@pytest.mark.parametrize(
    ("phase", "touches"), [(3, [1, 0, 0, 0]), (0, [0, 1, 1, 0]), (2, [0, 0, 1, 1])]
)
def test_a_phase_marks_the_boundary_that_it_touches(phase, touches):
    voxels = bar().voxels
    holds = Touching(voxels, some_phase(voxels.labels, phase))
    assert holds(np.array([2, 2.4, 8, 10]), np.array([3.9, 4, 1, 2.5])).tolist() == touches


def test_all_phases_together_fill_the_box():
    shape = read_shape(LABELS, Placement(), False, Selection(phase=[0, 1, 2, 3]))
    assert (shape.level_set(None)(*np.ix_(*shape.native.axes)) < 0).all()


@pytest.mark.parametrize("load", [str, load_case])
def test_a_case_made_of_voxels_can_be_flipped(load, tmp_path):
    np.save(tmp_path / "bar.npy", LABELS == 1)
    path = tmp_path / "bar.toml"
    path.write_text('format = 3\nshape = { file = "bar.npy", voxels = true }\nf = "1"')
    shape = read_shape(load(str(path)), Placement(), flip=True)
    assert len(locate(shape, shape.native).nodes) == np.count_nonzero(LABELS != 1)


@pytest.mark.parametrize("load", [str, load_case])
@pytest.mark.parametrize(
    "choice", [{"channel": 1}, {"phase": 1}, {"threshold": 0}, {"voxels": True}]
)
def test_a_case_refuses_what_only_chooses_from_an_image(load, choice):
    with pytest.raises(InputError, match=next(iter(choice))):
        read_shape(load("disk"), Placement(), selection=Selection(**choice))
