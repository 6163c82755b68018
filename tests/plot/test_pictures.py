import re

import numpy as np
import pytest
from matplotlib.image import imread

from mfs_eeg import Electrodes, SphereSeries, localize, plot
from mfs_eeg.plot.scene import can_render
from tests.support import SINGLE, noisy


def test_a_signed_map_is_centred_on_zero_and_carries_units(cap):
    figure = plot.scalp_map(cap(32), np.linspace(-1e-6, 4e-6, 32))
    low, high = figure.axes[0].collections[0].get_clim()
    assert low == -high
    assert high == pytest.approx(4, rel=0.05)
    assert figure.axes[1].get_ylabel() == "Potential (µV)"
    assert figure.axes[0].get_xlabel().endswith("(mm)")


def test_eta_curves_show_every_criterion(newborn_mfs):
    axes = plot.eta_curves(newborn_mfs.eta_search, newborn_mfs.eta).axes[0]
    assert [min(line.get_ydata()) for line in axes.lines[:3]] == [1, 1, 1]


def test_the_head_is_drawn_without_a_display(newborn_mfs, tmp_path):
    if not can_render():
        pytest.skip("neither EGL nor OSMesa is installed")
    plot.head_3d(newborn_mfs, SINGLE, centres=True, output=tmp_path / "a.png")
    red, green, blue = np.moveaxis(imread(tmp_path / "a.png")[..., :3], -1, 0)
    for colour, others in ((red, (green, blue)), (green, (red, blue)), (blue, (red, green))):
        assert (colour > np.max(others, axis=0) + 0.1).sum() > 200


@pytest.mark.slow
def test_the_report_is_self_contained_and_keeps_names_as_text(
    newborn, cap, newborn_series, tmp_path
):
    model = SphereSeries(
        newborn, Electrodes(cap(64).positions, ["<b>", "=1+1", *map(str, range(62))])
    )
    fit = localize(model, np.outer(newborn_series.potentials(SINGLE), np.hanning(9)))
    plot.write_report(tmp_path / "a.html", model, fit, notes=["<script>"])
    page = (tmp_path / "a.html").read_text()
    assert "&lt;b&gt;" in page
    assert not re.search("<b>|<script>", page)
    assert set(re.findall(r'(?:src|href)="([^,]*)', page)) == {"data:image/png;base64"}
    assert "24.0, -8.0, 29.0" in page


def test_three_views_show_the_shadow_of_an_ellipsoid_and_the_channels_used(
    newborn_mfs, newborn_series
):
    data = noisy(1e-8 * newborn_series.potentials(SINGLE), 0.1, np.random.default_rng(0))
    fit = localize(newborn_mfs, data, bads=["E1", "E2"])
    (region,), side = fit.ellipsoids, plot.dipole_views(newborn_mfs, fit).axes[0]
    rim, reach = side.patches[-1].get_xy(), np.linalg.norm(region.axes.T * region.semi_axes, axis=1)
    np.testing.assert_allclose(np.ptp(rim, axis=0), 2e3 * reach[1:], rtol=0.01)
    assert len(side.lines[0].get_xdata()) == 62
