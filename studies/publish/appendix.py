"""The tables that only a reviewer needs. They are written beside the CSV files, not into the manual."""

from studies.publish.cells import Results, Tables

FILE = "appendix.md"
_INTRODUCTION = """# Further tables from the studies

These tables support the measurement pages of the manual, which define RDM and MAG and describe the
heads. Each heading ends with the name of the study that measures it."""
# By the name of a table, its heading and the text that explains it.
CAPTIONS = {
    "all_estimates": (
        "True and estimated errors at every setting: `error_estimates`",
        "This extends the manual's table of error estimates by two accuracies and a tighter "
        "tolerance. The sources and the columns are the same. On the patient, the model with the "
        "tighter tolerance is as good as the truth itself.",
    ),
    "converged": (
        "Other solvers converge to a fine MFS: `converged`",
        "OpenMEEG and MNE get the same polyhedra with each triangle cut into smaller ones. The table "
        "gives their median RDM from a fine MFS, which falls with the square of the edge length. The "
        "head is the sample's, with 162 vertices per surface for EEG, and its inner skull with 642 "
        "vertices for MEG.",
    ),
    "contacts_spheres": (
        "Contacts in spheres: `contacts`",
        "The table compares the potentials at 64 contacts, all at one depth under the brain's "
        "surface, with the exact series. There are 300 dipoles from 1 to 40 mm deep. The FEM's worst "
        "dipoles lie nearer to a contact or an interface than its mesh resolves.",
    ),
    "contacts_openmeeg": (
        "Contacts against OpenMEEG: `contacts`",
        "The table compares the MFS with OpenMEEG's internal potentials (depth) and its ECoG "
        "potentials (grid). The head is the sample's with 642 vertices per surface, and its inner "
        "skull is cut into 2,562 for OpenMEEG. Dipoles lie 5 to 30 mm deep. OpenMEEG interpolates a "
        "grid's potential between its vertices, which fails right above a source.",
    ),
    "template_cap_details": (
        "A cap on the template, by axis and by head: `template_cap`",
        "The table gives the RMS error of `fsaverage(cap)` in the brain, in mm, along each axis and "
        "for each head. The brackets hold the smallest error that any of the other three methods has "
        "on that head.",
    ),
    "from_maps": (
        "One skull conductivity from many maps: `unknown_skull`",
        "`fit_conductivity` gets ten dipolar maps with 5% noise, and starts from 0.003 or 0.02 S/m "
        "where the truth is 0.006 S/m. The second row adds five maps that are not those of a dipole.",
    ),
    "eta": (
        "The choice of η in the default form: `eta_choice`",
        "Each cell is the mean RDM at the η that a criterion chooses, divided by the least that any "
        "of eight fixed values or any criterion reaches. So 1 is the best possible choice.",
    ),
    "centre_count": (
        "The number of centres: `centre_count`",
        "`toolkit.choose_size` runs at its defaults, for ten dipoles about 10 mm deep. Errors are "
        "mean relative errors at the electrodes. The truth is the series on the spheres, the FEM on "
        "the shell, and OpenMEEG on the two adult heads. The true error should be at most twice the "
        "requested one.",
    ),
    "fontanel_leadfields": (
        "The fontanel's effect on whole lead fields: `fontanel_effect`",
        "The table compares the head with open fontanels with the closed one, for sources on an 8 mm "
        "grid at least 14 mm below the scalp. In the UCL newborn that grid reaches up to the gaps "
        "between the bones, so its worst values are no measure of cortical sources.",
    ),
    "qr_depths": (
        "Quasi-reversibility for ever shallower sources: `qr_parameters`",
        "The table gives the relative errors of the cortical map, with 257 electrodes, no noise and "
        "default parameters. The paper's sources have eccentricities of 0.77 and 0.85, and the "
        "default margin begins at 0.875.",
    ),
    "fs3d_readings": (
        "FS3D on random sources: `fs3d_readings`",
        "Each row has 30 draws in the three spheres, with sources at least 20 mm apart and 7 mm deep, "
        "and their number given. The error of a draw is that of its worst source. No dipole is "
        "refined by least squares or restarted. The electrodes cover the whole scalp. The reading "
        '"fitted" is our default, and "darbas" the paper\'s.',
    ),
}


def appendix(tables: Tables, results: Results) -> str:
    """Return the Markdown of all these tables. One whose study has not been run says so."""
    parts = [_INTRODUCTION]
    for name, (heading, caption) in CAPTIONS.items():
        try:
            shown = tables[name](results)
        except FileNotFoundError:
            shown = "*This study has not been run.*"
        parts += [f"## {heading}", caption, shown]
    return "\n\n".join(parts) + "\n"
