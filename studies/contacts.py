"""How accurate is the lead field of intracranial contacts, and what does it cost?"""

import time
import warnings
from typing import Any

import numpy as np

from fem_reference import FEM
from mfs_eeg import MFS, Contacts, Dipoles, Electrodes, Head, SphereSeries, fit_cap, mag, rdm
from mfs_eeg.base.arrays import unit
from studies.common import Options, Row, Rows, grid, parse_options, print_table, tolerant
from studies.converged import cut, sample
from studies.error_estimates import block_errors, scores, under_surface
from studies.heads import SPHERES, patient, patient_contacts
from studies.peers import has_openmeeg, meshes, openmeeg_at_contacts

DEPTHS = (0.0, 0.5, 2.0, 10.0, 40.0)  # mm, of the contacts
CONTACTS, SOURCES = 64, 300


def each_dipole(model: Any, contacts: Contacts, dipoles: Dipoles) -> Any:
    """Return the (contacts, dipoles) potentials."""
    return np.einsum(
        "cnk,nk->cn", model.ieeg_leadfield(contacts, dipoles.positions), dipoles.moments
    )


def random_dipoles(head: Head, depths: tuple[float, float], seed: int) -> Dipoles:
    """Draw dipoles all around the brain."""
    points = under_surface(head.brain, SOURCES, depths, seed)
    return Dipoles(points, np.random.default_rng(seed).standard_normal(points.shape))


def summed_up(values: Any, truth: Any) -> Row:
    """Return RDM and MAG in percent."""
    rdms, mags = 100 * rdm(values, truth), 100 * mag(values, truth)
    return {"median_rdm": np.median(rdms), "worst_rdm": rdms.max(), "worst_mag": mags.max()}


@tolerant
def on_spheres(head: str, solver: str, accuracy: float, seed: int) -> Rows:
    """Yield the errors against the series, for sources from 1 to 40 mm deep."""
    spheres, rng = Head.spheres(*SPHERES[head]), np.random.default_rng(seed)
    model = (MFS if solver == "MFS" else FEM)(spheres, accuracy=accuracy)
    dipoles = random_dipoles(spheres, (0.001, 0.04), seed)
    for depth in DEPTHS[:: 1 if solver == "MFS" else 2]:
        rays = unit(rng.standard_normal((CONTACTS, 3)))
        contacts = Contacts((spheres.brain.radius - 1e-3 * depth) * rays)
        pair = (each_dipole(one, contacts, dipoles) for one in (model, SphereSeries(spheres)))
        yield {"depth_mm": depth, **summed_up(*pair)}


@tolerant
def against_openmeeg(parts: int, shared: str, seed: int) -> Rows:
    """Yield the differences on the sample head of 642 vertices, each facet cut into `parts`^2."""
    head = sample(shared)[0]
    dipoles, model = random_dipoles(head, (0.005, 0.03), seed), MFS(head)
    inside = under_surface(head.brain, CONTACTS, (0.005, 0.04), seed + 1)
    on_brain = head.brain.project(under_surface(head.brain, CONTACTS, (0.001, 0.001), seed + 2))[0]
    # Only the brain's surface lies near contacts and sources.
    surfaces = [cut(*meshes(head)[0], parts), *meshes(head)[1:]]
    theirs = openmeeg_at_contacts(surfaces, head.conductivities, inside, on_brain, dipoles)
    for name, places, truth in zip(("depth", "grid"), (inside, on_brain), theirs, strict=True):
        ours = each_dipole(model, Contacts(places), dipoles)
        yield {"contacts": name, "vertices": len(surfaces[0][0]), **summed_up(ours, truth)}


@tolerant
def of_the_patient(shared: str, seed: int) -> Rows:
    """Yield times for 20,000 pial sources, and their errors against a finer MFS."""
    head, pial = patient(shared)
    pial = pial[head.brain.signed_distance(pial, 0.002) < -0.001]
    points = np.random.default_rng(seed).permutation(pial)[:20_000]
    cap = fit_cap(Electrodes.on_sphere(64, 0.095, coverage=0.5), head)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        small = MFS(head, accuracy=0.1)
        contacts = small.placed_contacts(patient_contacts(shared, head))
    small.ieeg_leadfield(contacts, points[:1])  # compiles
    start = time.perf_counter()
    MFS(head, cap)
    of_eeg, start = time.perf_counter() - start, time.perf_counter()
    model = MFS(head)
    gain = model.ieeg_leadfield(contacts, points)
    seconds, some = time.perf_counter() - start, slice(3000)
    gain, told = gain[:, some].copy(), model.source_errors(points[some], contacts=contacts)
    del model
    fine = MFS(head, accuracy=3.0, ratio=0.62, eta=1.3)
    true = block_errors(gain, fine.ieeg_leadfield(contacts, points[some]))
    yield {
        "contacts": len(contacts),
        "eeg_model_seconds": of_eeg,
        "seconds": seconds,
        "times_eeg": seconds / of_eeg,
        "median": 100 * np.median(true),
        "99%": 100 * np.quantile(true, 0.99),
        "told_over_true": np.median(told / true),
        **scores(true, told),
    }


def main(options: Options) -> None:
    """Run the study."""
    few = slice(1 if options.quick else None)
    cases = grid(
        head=[*SPHERES][few], solver=["MFS", "FEM"][few], accuracy=[0.2 if options.quick else 1.0]
    )
    errors = "median_rdm", "worst_rdm", "worst_mag"
    print_table(
        options.sweep("contacts_spheres", on_spheres, cases), "head", "solver", "depth_mm", *errors
    )
    if options.quick or not options.with_data(["contacts in real heads"]):
        return
    shared = [options.shared]
    if has_openmeeg():
        rows = options.sweep(
            "contacts_openmeeg", against_openmeeg, grid(parts=[2], shared=shared), timed=True
        )
        print_table(rows, "contacts", "vertices", *errors)
    rows = options.sweep("contacts_patient", of_the_patient, grid(shared=shared), timed=True)
    print_table(rows, *(key for key in rows[0] if key not in ("shared", "seed")))


if __name__ == "__main__":
    main(parse_options())
