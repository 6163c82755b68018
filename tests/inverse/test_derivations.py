"""Channels that are differences of electrodes, or carry their reference in their names."""

from itertools import pairwise

import mne
import numpy as np
import pytest

import mfs_eeg as mfs
from tests.support import errors_mm, relative

CHAINS = "Fp1 F7 T7 P7 O1, Fp1 F3 C3 P3 O1, Fp2 F4 C4 P4 O2, Fp2 F8 T8 P8 O2, Fz Cz Pz"
PAIRS = [pair for chain in map(str.split, CHAINS.split(",")) for pair in pairwise(chain)]
SITES = sorted({site for pair in PAIRS for site in pair})


@pytest.fixture(scope="module")
def clinical(newborn, source):
    """A model with the 19 electrodes of the 10-20 system, and the series' potential at each."""
    full = mfs.fit_cap(mfs.read_electrodes("biosemi64"), newborn)
    cap = mfs.Electrodes(full.positions[[full.names.index(site) for site in SITES]], SITES)
    potentials = mfs.SphereSeries(newborn, cap).potentials(source)
    return mfs.MFS(newborn, cap, accuracy=0.3), dict(zip(SITES, potentials, strict=True))


def banana(potentials):
    return np.array([potentials[first] - potentials[second] for first, second in PAIRS])


@pytest.mark.parametrize("style", ["{}-{}", "EEG {} - {}"])
def test_a_double_banana_gives_the_source(clinical, source, style, no_warning):
    model, potentials = clinical
    names = [style.format(*pair).replace("T7", "T3").upper() for pair in PAIRS]
    fit = mfs.localize(model, banana(potentials), names=names)
    assert fit.confident
    assert errors_mm(fit.dipoles, source) < 0.05
    assert relative(fit.dipoles.moments, source.moments) < 2e-3
    assert fit.names[1] == "F7-T7"
    assert relative(fit.data, banana(potentials)) < 1e-12


def test_pairs_that_link_all_electrodes_say_what_those_do_even_in_noise(clinical, source):
    model, potentials = clinical
    values = np.array([*potentials.values()])
    values += 0.05 * values.std() * np.random.default_rng(0).standard_normal(19)
    names = [f"{first}-{second}" for first, second in pairwise(SITES)]
    plain, chain = (
        mfs.tune(model, values, source),
        mfs.tune(model, -np.diff(values), source, names=names),
    )
    assert errors_mm(chain.dipoles, plain.dipoles) < 1e-4
    assert relative(chain.ellipsoids[0].semi_axes, plain.ellipsoids[0].semi_axes) < 1e-4


def test_each_ear_is_a_reference_of_its_own(clinical, source):
    model, potentials = clinical
    left = [site[-1] in "137z" for site in SITES]
    names = [f"{site}-A{1 if is_left else 2}" for site, is_left in zip(SITES, left, strict=True)]
    values = np.array([*potentials.values()]) + np.where(left, 3e-6, -5e-6)
    assert errors_mm(mfs.localize(model, values, names=names).dipoles, source) < 0.05


def test_a_bad_electrode_takes_its_pairs_along(clinical, source):
    model, potentials = clinical
    names, values = ["-".join(pair) for pair in PAIRS], banana(potentials | {"F7": 1e-4})
    fit = mfs.tune(model, values, source, names=names, bads=["F7"])
    assert sorted(set(names) - set(fit.names)) == ["F7-T7", "Fp1-F7"]
    assert errors_mm(fit.dipoles, source) < 0.05


def test_a_pair_whose_second_electrode_is_unknown_is_named(clinical, source):
    model, potentials = clinical
    names = [*("-".join(pair) for pair in PAIRS), "Pz-Oz"]
    with pytest.warns(UserWarning, match="bipolar channels Pz-Oz are left out"):
        fit = mfs.tune(model, np.r_[banana(potentials), 1e-5], source, names=names)
    assert errors_mm(fit.dipoles, source) < 0.05


def test_mnes_bipolar_channels_and_their_report(clinical, source, tmp_path):
    model, potentials = clinical
    info = mne.create_info(SITES, 250.0, "eeg")
    evoked = mne.EvokedArray(np.array([*potentials.values()])[:, None], info, verbose="error")
    anodes, cathodes = map(list, zip(*PAIRS, strict=True))
    bipolar = mne.set_bipolar_reference(evoked, anodes, cathodes, verbose="error")
    fit = mfs.tune(model, bipolar, source)
    assert errors_mm(fit.dipoles, source) < 0.05
    positions, values = fit.channels.as_map(fit.data)
    assert (len(positions), SITES[np.abs(values).argmax()]) == (19, "C4")
    bipolar.rename_channels({"Fz-Cz": "Fz"})
    with pytest.raises(mfs.InputError, match=r"Fz is bipolar.*Fp1-F7"):
        mfs.tune(model, bipolar, source)


def test_a_cap_with_one_position_a_pair_is_refused(newborn, clinical):
    model, potentials = clinical
    names = ["-".join(pair) for pair in PAIRS[:4] + PAIRS[8:12] + PAIRS[16:]]
    cap = mfs.Electrodes(model.electrodes.positions[:10], names)
    with pytest.raises(mfs.InputError, match="Bipolar channels need a cap with both"):
        mfs.localize(mfs.SphereSeries(newborn, cap), banana(potentials)[:10])


def test_a_hyphen_may_be_part_of_one_electrodes_name(newborn, newborn_series, field, source):
    cap = mfs.Electrodes(newborn_series.electrodes.positions, [f"ch-{k}" for k in range(64)])
    fit = mfs.tune(mfs.MFS(newborn, cap, accuracy=0.2), field + 1e-5, source)
    assert errors_mm(fit.dipoles, source) < 0.1
