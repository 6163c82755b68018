import io

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfs_eeg import Anatomy, InputError, read_dipoles, write_dipoles
from mfs_eeg.geometry.frame_names import MRI, SCANNER
from mfs_eeg.geometry.named_frames import Frame
from mfs_eeg.io.fsaverage import AVERAGE_FRAME
from mfs_eeg.plot import dipole_slices, mni_views

SPOT = np.array([-0.04, 0, 0])  # the bright spot of the made-up MRI, in surface RAS
IN_SCANNER = SPOT + np.array([0.004, -0.020, 0.012])


def brightest(axes):
    """Return the middle of the brightest pixels, in the coordinates of the axes."""
    (image,) = axes.images
    values, (left, right, bottom, top) = image.get_array(), image.get_extent()
    row, column = (np.argwhere(values > 0.99 * values.max()).mean(axis=0) + 0.5) / values.shape
    assert image.origin == "lower"
    return left + column * (right - left), bottom + row * (top - bottom)


def assert_left_is_left(axes):
    assert not axes.xaxis_inverted()
    marks = sorted(axes.texts, key=lambda text: text.get_position()[0])
    assert [mark.get_text() for mark in marks] == ["L", "R"]


@pytest.mark.parametrize("order", [None, [[0, 1], [1, 1], [2, 1]], [[2, -1], [0, -1], [1, 1]]])
def test_a_dipole_is_drawn_on_its_own_voxel(ball, subject, fit_at, order):
    mgz = nibabel.load(subject / "mri" / "T1.mgz")
    nifti = nibabel.Nifti1Image(np.asarray(mgz.dataobj), mgz.affine)
    anatomy = Anatomy.from_mri(nifti.as_reoriented(np.array(order))) if order else ball
    figure = dipole_slices(anatomy, fit_at(IN_SCANNER, Frame(SCANNER)))
    for axes, semi_axes in zip(figure.axes, ([4, 5], [3, 5], [3, 4]), strict=True):
        outline, _, dot = (line.get_xydata() for line in axes.lines)
        assert_allclose(dot[0], brightest(axes), atol=0.6)
        assert_allclose(np.ptp(outline, axis=0) / 2, semi_axes, rtol=0.01)
    for axes in figure.axes[1:]:
        assert_left_is_left(axes)
        assert brightest(axes)[0] < -30
    assert "left hemisphere" in figure.subfigs[0].get_suptitle()


def test_saved_dipoles_are_drawn_only_in_their_own_anatomy(ball, fit_at, tmp_path):
    write_dipoles(tmp_path / "a.json", fit_at(SPOT, Frame(MRI)), anatomy=ball)
    saved = read_dipoles(tmp_path / "a.json")
    for axes in dipole_slices(ball, saved).axes:
        assert_allclose(axes.lines[-1].get_xydata()[0], brightest(axes), atol=0.6)
    with pytest.raises(InputError, match="head in which they were fitted"):
        dipole_slices(Anatomy.template(), saved)


def test_a_region_at_the_edge_of_the_head_is_not_cut_off(ball, fit_at):
    axes = dipole_slices(ball, fit_at([-0.09, 0, 0], Frame(MRI), [0.025] * 3)).axes[2]
    assert axes.get_xlim()[0] < axes.lines[0].get_xdata().min() < -114


@pytest.mark.parametrize(("count", "rows"), [(0, 1), (2, 2), (7, 1)])
def test_many_dipoles_share_one_row(ball, fit_at, count, rows):
    figure = dipole_slices(ball, [fit_at(SPOT + 0.002 * k, Frame(MRI)) for k in range(count)])
    assert len(figure.axes) == 3 * rows
    assert sum(len(axes.lines) for axes in figure.axes) == 9 * count


@pytest.mark.parametrize("has_nilearn", [True, False])
def test_the_template_is_drawn_with_or_without_nilearn(fit_at, monkeypatch, has_nilearn):
    if has_nilearn:
        pytest.importorskip("nilearn")
    else:
        monkeypatch.setattr("mfs_eeg.anatomy.anatomy.find_spec", lambda name: None)
    slices = dipole_slices(Anatomy.template(), fit_at(SPOT, AVERAGE_FRAME))
    views = mni_views([SPOT, -SPOT, SPOT + 0.01], ["a", "_b", "a"])
    for figure in (slices, views):
        figure.savefig(io.BytesIO(), dpi=30)
        assert [len(axes.images) for axes in figure.axes] == [has_nilearn] * 3
        assert_left_is_left(figure.axes[2])
    assert ("nilearn" in slices.get_supxlabel()) != has_nilearn
    assert_allclose(views.axes[2].lines[0].get_xydata(), [[-40, 0], [-30, 10]])
    assert [text.get_text() for text in views.legends[0].texts] == ["a", "_b"]


def test_bad_input_is_refused(ball):
    for call, given, message in [
        (mni_views, ([[-40, 0, 0]],), "divide mm"),
        (mni_views, ([SPOT], ["a", "b"]), "one label"),
        (dipole_slices, (ball, SPOT), "localize"),
        (dipole_slices, (None, []), "from_freesurfer"),
    ]:
        with pytest.raises(InputError, match=message):
            call(*given)
