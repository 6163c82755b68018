"""With a skull that nobody has measured, how far off are dipoles, and do their error bars hold?

The data are OpenMEEG's, for a skull of 0.006 S/m. So it is the belief that is drawn about the
truth, which for a log-normal prior is the same as drawing the truth about the belief.
"""

from dataclasses import asdict
from itertools import product
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from mfs_eeg import MFS, fit_conductivity, fsaverage, localize, read_electrodes
from studies.common import (
    Options,
    Rows,
    column,
    grid,
    groups,
    panels,
    parse_options,
    print_table,
    tolerant,
)
from studies.heads import REAL_HEADS
from studies.trials import PRIOR, believing, draw, scored, summary

NOISES = ("white", "background with its covariance", "background taken for white")


@tolerant
def wrong_belief(head: str, factor: float, trials: int, shared: str, seed: int) -> Rows:
    """Yield the scores of single dipoles at 2% noise, with the skull fixed and uncertain."""
    case, model, skull = believing(head, factor, shared)
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        trial = draw(case, 1, 0.02, False, rng)
        for uncertain in (None, PRIOR):
            fit = localize(model, trial.values, uncertain=uncertain)
            yield {"uncertain": bool(uncertain), **scored(fit, trial.positions, skull)[0]}


@tolerant
def coverage(head: str, stratum: int, strata: int, trials: int, shared: str, seed: int) -> Rows:
    """Yield scores for a belief drawn from one of the prior's equally likely strata."""
    rng = np.random.default_rng([seed, stratum, REAL_HEADS.index(head)])
    score = ndtri((stratum + rng.uniform()) / strata)
    case, model, skull = believing(head, PRIOR["skull"] ** score, shared)
    for count, level, noise, _ in product((1, 2), (0.02, 0.1), NOISES, range(trials)):
        trial = draw(case, count, level, noise != "white", rng)
        covariance = trial.covariance if noise == NOISES[1] else None
        fit = localize(model, trial.values, noise_cov=covariance, uncertain=PRIOR)
        for row in scored(fit, trial.positions, skull):
            yield {"count": count, "level": level, "noise": noise, **row}


@tolerant
def many_maps(head: str, start: float, trials: int, shared: str, seed: int) -> Rows:
    """Yield the skull that ten maps at 5% noise give, alone and among five that are no dipole."""
    case, model, skull = believing(head, start / 0.006, shared)
    rng = np.random.default_rng(seed)
    for _ in range(trials):
        dipolar = [draw(case, 1, 0.05, False, rng).values for _ in range(10)]
        others = [draw(case, count, 0.05, False, rng).values for count in (2, 2, 3)]
        others += [draw(case, 1, level, True, rng).values for level in (0.5, 5.0)]
        for maps in (dipolar, dipolar + others):
            estimate = fit_conductivity(model, np.transpose(maps)).conductivities["skull"]
            yield {
                "maps": len(maps),
                "error_percent": 100 * abs(estimate.value / skull - 1),
                "covered": estimate.low <= skull <= estimate.high,
            }


@tolerant
def real_components(shared: str, seed: int) -> Rows:
    """Yield the skull that the components of EEGLAB's tutorial recording give on the average head."""
    path = Path(shared, "data", "users", "eeglab", "eeglab_data_epochs_ica.set")
    found = fit_conductivity(MFS(*fsaverage(read_electrodes(path))), path)
    counts = {"maps": len(found.fits), "used": np.count_nonzero(found.weights)}
    yield counts | asdict(found.conductivities["skull"])


def main(options: Options) -> None:
    """Run the study."""
    heads = options.with_data(REAL_HEADS[:1] if options.quick else REAL_HEADS)
    if not heads:
        return
    shared, quick = [options.shared], options.quick
    cases = grid(
        head=heads,
        factor=[2.5] if quick else [0.5, 2.5],
        trials=[3 if quick else 40],
        shared=shared,
    )
    rows = options.sweep("skull_wrong_belief", wrong_belief, cases)
    figure, ((panel,),) = panels(1, 1)
    table = []
    for (head, factor, uncertain), some in groups(rows, "head", "factor", "uncertain").items():
        table.append({"head": head, "factor": factor, "uncertain": uncertain, **summary(some)})
        style, label = (
            "-" if uncertain else ":",
            f"{head}, {factor:g} times, {'fitted' if uncertain else 'fixed'}",
        )
        panel.ecdf(column(some, "error_mm").clip(max=100), linestyle=style, label=label)
    panel.set(xscale="log", xlabel="Error (mm)", ylabel="Share of dipoles")
    panel.legend(fontsize="x-small", title="Skull")
    options.save("unknown_skull", figure)
    print_table(table, *table[0])
    if quick:
        return

    cases = grid(head=heads, stratum=range(12), strata=[12], trials=[5], shared=shared)
    rows = options.sweep("skull_coverage", coverage, cases)
    table = [
        {"count": count, "level": level, "noise": noise, **summary(some)}
        for (count, level, noise), some in groups(rows, "count", "level", "noise").items()
    ]
    print_table(table, *table[0])

    rows = options.sweep(
        "skull_from_maps",
        many_maps,
        grid(head=heads, start=[0.003, 0.02], trials=[5], shared=shared),
    )
    table = [
        {
            "head": head,
            "maps": maps,
            "median_error_percent": np.median(column(some, "error_percent")),
            "worst_error_percent": column(some, "error_percent").max(),
            "covered": 100 * column(some, "covered").mean(),
        }
        for (head, maps), some in groups(rows, "head", "maps").items()
    ]
    print_table(table, *table[0])
    rows = options.sweep("skull_from_ica", real_components, grid(shared=shared), timed=True)
    print_table(rows, "maps", "used", "value", "low", "high")


if __name__ == "__main__":
    main(parse_options())
