"""The tables about caps on the average head."""

from studies.common import Row, groups
from studies.publish.cells import Results, Tables, table
from studies.template_cap import pooled

_KINDS = {
    "digitised": "The sample's digitised cap, with fiducials",
    "fiducials": "60 electrodes, marked fiducials",
    "fiducials from MNI": "60 electrodes, fiducials derived from MNI",
    "names and fiducials": "64 standard names, marked fiducials",
    "names": "64 standard names",
    "19 names": "19 standard names",
    "neither": "128 electrodes, no fiducials and no standard names",
}
_METHODS = {
    "ours": "`fsaverage(cap)`",
    "landmarks": "Landmarks alone",
    "mne_uniform": "MNE, one scale",
    "mne_3-axis": "MNE, three scales",
}
_HEADS = {
    "sample_ecog": "Patient",
    "mne_sample": "Sample",
    "wakeman_henson": "Wakeman-Henson",
    "colin27": "Colin27",
    "new_york": "New York",
}


def _by(key: str, rows: list[Row]) -> Row:
    """Return the pooled errors for each value of a column, under names such as "ours brain_mm"."""
    return {
        f"{value} {name}": error
        for value, part in groups(rows, key).items()
        for name, error in pooled(part).items()
    }


def methods(results: Results) -> str:
    """Each method's errors in the brain and at the electrodes."""
    lines = [
        _by("method", results("template_cap", kind=kind)) | {"words": words}
        for kind, words in _KINDS.items()
    ]
    columns = {
        title: f"{{{method} brain_mm}} ({{{method} electrodes_mm}})"
        for method, title in _METHODS.items()
    }
    proxy = results.one("template_cap_proxy")["brain_mm"]
    return (
        f"{table(lines, {'Cap': '{words}', **columns})}\n\n"
        f"On the patient, the fit of the inner skull is itself {proxy:.1f} mm from `talairach.xfm`."
    )


def details(results: Results) -> str:
    """Our errors in the brain along each axis, and for each head beside the best other method's."""
    lines = []
    for kind, words in _KINDS.items():
        by_method = groups(results("template_cap", kind=kind), "method")
        ours = by_method.pop("ours")
        others = [_by("head", rows) for rows in by_method.values()]
        best = {f"best {key}": min(other[key] for other in others) for key in others[0]}
        lines.append(pooled(ours) | _by("head", ours) | best | {"words": words})
    axes = {axis: f"{{{axis}_mm}}" for axis in "xyz"}
    heads = {
        title: f"{{{head} brain_mm}} ({{best {head} brain_mm}})" for head, title in _HEADS.items()
    }
    return table(lines, {"Cap and its landmarks": "{words}", **axes, **heads})


TABLES: Tables = {"template_cap": methods, "template_cap_details": details}
