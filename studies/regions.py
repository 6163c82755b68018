"""Do the default counts and 95% regions hold on a head that the allowances were not learnt on?

The data are those of patches of the left cortex of a patient, with all folded tissues. Real
recordings follow: a response to the median nerve, and epochs from which the response is gone.
"""

from itertools import product
from pathlib import Path
from typing import Any

import mne
import numpy as np
from scipy.spatial.distance import cdist

from mfs_eeg import MFS, Electrodes, Fit, fsaverage, localize
from mfs_eeg.geometry.frames import moved
from studies.common import (
    Options,
    Row,
    Rows,
    column,
    grid,
    groups,
    parse_options,
    print_table,
    tolerant,
)
from studies.folded_subjects import LEFT_OUT, anatomy, coils_of, fields
from studies.heads import REAL_HEADS, noisy, problem
from studies.recordings import MODELS, believed_models, is_low, pair_of, recorded
from studies.trials import draw, scored

_STRATA = 8
# Each setting has a model, the channels that are fitted, the sources, and a number of trials.
SETTINGS = {
    **{model: (model, "EEG", "one", 96) for model in MODELS},
    "two sources": ("three layers", "EEG", "two", 48),
    "low sources": ("three layers", "EEG", "low", 48),
    "MEG": ("three layers", "MEG", "one", 40),
    "MEG and EEG": ("three layers", "both", "one", 40),
}
# These are the times in s of the first cortical response, and of the largest.
PEAKS = 0.019, 0.0295
_HALF_WINDOWS = 0, 0.0005, 0.001, 0.002, 0.003


def scores(fit: Fit, places: Any) -> Rows:
    """Yield a row for each true place, as `scored` does, but with the regions for the ellipsoids."""
    for row in scored(fit, places):
        yield {key: row[key] for key in ("count_right", "confident", "error_mm")} | {
            "covered": row["in_region"],
            "semi_axis_mm": row["region_mm"],
        }


def summary(rows: list[Row]) -> Row:
    """Return shares in percent, the errors, and the regions' size beside the errors."""
    median, worst = np.quantile(column(rows, "error_mm"), [0.5, 0.95], method="nearest")
    size = float(np.median(column(rows, "semi_axis_mm")))
    shares = {k: 100 * column(rows, k).mean() for k in ("count_right", "covered", "confident")}
    lengths = {"error_mm": median, "error_95_mm": worst, "semi_axis_mm": size}
    return {"sources": len(rows), **shares, **lengths, "ratio": size / worst}


@tolerant
def patient(setting: str, shared: str, folder: str, seed: int) -> Rows:
    """Yield the scores of fits at the defaults, without the background's covariance and with it."""
    model, kinds, sources, trials = SETTINGS[setting]
    body, own, rng = (
        anatomy(LEFT_OUT, shared),
        fields(LEFT_OUT, shared, folder),
        np.random.default_rng(seed),
    )
    coils = coils_of(body.head, shared)
    channels = {"EEG": None, "MEG": coils, "both": ["eeg", coils]}[kinds]
    eligible = np.flatnonzero(is_low(own.centroids, body.to_mni) | (sources != "low"))
    # Each skull solves for the coils again, and MEG alone hardly depends on the skull.
    strata = {"EEG": _STRATA, "MEG": 1, "both": _STRATA // 2}[kinds]
    for stratum, (_, believed) in enumerate(believed_models(model, body, own, strata, rng)):
        for trial, has_covariance in product(range(stratum, trials, strata), (False, True)):
            patches = pair_of(own, rng) if sources == "two" else eligible[[trial % len(eligible)]]
            data = recorded(own, body.head.brain.centre, patches, rng)
            values, covariance = data.of(kinds)
            fit = localize(
                believed,
                values,
                noise_cov=covariance if has_covariance else None,
                channels=channels,
            )
            places = moved(body.to_mni, data.places) if model == "template" else data.places
            for row in scores(fit, places):
                yield {"covariance": has_covariance, **row}


@tolerant
def weak_source(head: str, trials: int, shared: str, seed: int) -> Rows:
    """Yield the scores of a dipole whose map is a tenth of another's, in the model's own head."""
    case, rng = problem(head, shared, seed), np.random.default_rng(seed)
    model = MFS(case.head, case.electrodes)
    for _ in range(trials):
        places = draw(case, 2, 0.0, False, rng).positions
        maps = case.truth[:, cdist(places, case.dipoles.positions).argmin(axis=1)]
        values = noisy(maps @ (np.array([1e-6, 1e-7]) / maps.std(axis=0)), 0.01, rng)
        yield [*scores(localize(model, values), places)][1]


@tolerant
def median_nerve(has_covariance: bool, shared: str, seed: int) -> Rows:
    """Yield the dipoles of a real response on the template, in nested windows around its peaks."""
    stem = str(Path(shared, "data", "sep_256", "eeg_256_channels"))
    cap = Electrodes(np.loadtxt(f"{stem}_vert.csv", delimiter=",") / 1e3)
    values, model = 1e-6 * np.loadtxt(f"{stem}_sep_data.csv", delimiter=","), MFS(*fsaverage(cap))
    options: Row = {"times": np.arange(values.shape[1]) / 2048 - 0.05, "baseline": (None, -0.005)}
    options["noise_from"] = "baseline" if has_covariance else "none"
    for peak, half in product(PEAKS, _HALF_WINDOWS):
        fit = localize(
            model, values, window=(peak - half - 2.5e-4, peak + half + 2.5e-4), **options
        )
        place = dict(zip("xyz", 1e3 * fit.dipoles.positions[0], strict=True)) if fit.regions else {}
        yield {
            "peak_ms": 1e3 * peak,
            "samples": len(fit.times),
            "count": len(fit.dipoles),
            "explained": 100 * (1 - fit.residual_variance),
            "semi_axis_mm": 1e3 * fit.regions[0].semi_axes.max() if fit.regions else np.nan,
            "confident": fit.confident,
            **place,
        }


@tolerant
def no_response(maps: int, shared: str, seed: int) -> Rows:
    """Yield whether a fit is confident, for real epochs that are averaged with alternating signs."""
    path = Path(shared, "data", "users", "eeglab", "eeglab_data_epochs_ica.set")
    with mne.use_log_level("error"):
        epochs = mne.read_epochs_eeglab(path).drop_channels(["EOG1", "EOG2"])
        signs = (-1.0) ** np.arange(len(epochs))[:, None, None]
        null = mne.EpochsArray(
            signs * epochs.get_data(), epochs.info, tmin=epochs.tmin, baseline=(None, 0)
        )
    model = MFS(*fsaverage(null))
    for time in null.times[np.linspace(0, len(null.times) - 1, maps).astype(int)]:
        fit = localize(model, null, window=(time, time))
        yield {"count": len(fit.dipoles), "confident": fit.confident}


def main(options: Options) -> None:
    """Run the study."""
    if not options.with_data([LEFT_OUT]):
        return
    shared, quick = [options.shared], options.quick
    cases = grid(
        head=REAL_HEADS[: 1 if quick else None], trials=[2 if quick else 20], shared=shared
    )
    print_table(
        [summary(options.sweep("regions_weak_source", weak_source, cases))],
        "count_right",
        "covered",
    )
    if quick:  # Solving the head with its folds takes minutes.
        return
    fields(LEFT_OUT, options.shared, str(options.output))  # Two cases at once must not solve it.
    cases = grid(setting=SETTINGS, shared=shared, folder=[str(options.output)])
    by_setting = groups(options.sweep("regions", patient, cases), "setting", "covariance")
    table = [
        {"setting": name, "covariance": given, **summary(rows)}
        for (name, given), rows in by_setting.items()
    ]
    print_table(table, *table[0])
    rows = options.sweep(
        "regions_median_nerve", median_nerve, grid(has_covariance=[False, True], shared=shared)
    )
    print_table(
        rows, "has_covariance", "peak_ms", "samples", "count", *"xyz", "semi_axis_mm", "explained"
    )
    rows = options.sweep("regions_no_response", no_response, grid(maps=[100], shared=shared))
    print(
        f"{column(rows, 'confident').sum()} of {len(rows)} maps without a response are confident."
    )


if __name__ == "__main__":
    main(parse_options())
