"""The pieces of a self-contained HTML page. Each of them escapes the text that it is given."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mfs_eeg.io.files import PathLike, writing

_STYLE = """body{font:16px/1.45 system-ui,sans-serif;max-width:66em;margin:2em auto;padding:0 1em}
table{border-collapse:collapse;margin:1em 0;display:block;overflow-x:auto;font-size:.94em}
td,th{padding:.25em .7em;border-bottom:1px solid #ccc;text-align:left;vertical-align:top}
.facts td,.facts th{border:0;padding:.05em 1.2em .05em 0}.facts td{overflow-wrap:anywhere}
img{max-width:100%}.doubt{background:#fde8c8;padding:.5em 1em}summary{cursor:pointer}
.tight{white-space:nowrap}.remark{background:#fef5e7;font-size:.9em;padding:.1em .7em}"""
_TIGHT = 32  # A cell of up to so many characters, such as three coordinates, stays on one line.


def write_page(target: PathLike, title: str, parts: Iterable[str], overwrite: bool) -> None:
    """Write a page of parts that are HTML already."""
    head = (
        f"<!doctype html><html lang=en><meta charset=utf-8><title>{escape(title)}</title>"
        f'<meta name=viewport content="width=device-width"><style>{_STYLE}</style>'
    )
    text = "\n".join([head, *parts, "</html>"])
    with writing(target, overwrite) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")  # A path need not be Unicode.


def heading(text: str, level: int = 2) -> str:
    """Return a heading."""
    return f"<h{level}>{escape(text)}</h{level}>"


def paragraphs(texts: Iterable[str], doubt: bool = False) -> list[str]:
    """Return a paragraph for each text. Those of `doubt` stand out."""
    return [f"<p{' class=doubt' * doubt}>{escape(text, quote=False)}</p>" for text in texts]


def facts(named: Mapping[str, str]) -> str:
    """Return a table with a name and a value in each row. Empty values are left out."""
    rows = (
        f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
        for name, text in named.items()
        if text
    )
    return f"<table class=facts>{''.join(rows)}</table>"


def table(rows: Sequence[Mapping[str, object]], remarks: Mapping[int, str] | None = None) -> str:
    """Return a table of rows that map headers to cells. A column without any value is left out.

    `remarks` holds by a row's index a line of doubt, which stands under that row.
    """
    named = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
    header = [name for name in named if any(row.get(name) not in (None, "") for row in rows)]
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    for index, row in enumerate(rows):
        lines.append("".join(_cell(row.get(name)) for name in header))
        if remark := (remarks or {}).get(index):
            lines.append(f"<td class=remark colspan={len(header)}>&uarr; {escape(remark)}</td>")
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>" if rows else ""


def folded(title: str, parts: Iterable[str]) -> str:
    """Return parts that show only once their title is clicked."""
    return f"<details><summary>{escape(title)}</summary>{''.join(parts)}</details>"


def picture(title: str, figure: Figure) -> str:
    """Return a heading and a figure, with the image embedded so that no file is needed."""
    stream = io.BytesIO()
    figure.set_dpi(95)
    FigureCanvasAgg(figure).print_png(stream)  # `savefig` would draw it twice, once for its layout.
    encoded = base64.b64encode(stream.getvalue()).decode()
    return f'{heading(title)}<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">'


def _cell(value: object) -> str:
    text = "" if value is None else str(value)
    is_tight = (" " in text or "-" in text) and len(text) <= _TIGHT
    return f"<td{' class=tight' * is_tight}>{escape(text)}</td>"
