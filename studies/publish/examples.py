"""What the manual's commands and examples print, as `studies.manual` recorded it."""

from collections.abc import Callable

from studies.publish.cells import Results, Tables

_COMMANDS = (
    "template_recording",
    "real_recording",
    "subject_recording",
    "subject_leadfield",
    "newborn_recording",
)
_EXAMPLES = (
    "guide_fit",
    "leadfield_model",
    "leadfield_mne",
    "leadfield_tissues",
    "toolkit_system",
    "toolkit_offsets",
    "toolkit_comparison",
)


def _printed(name: str, language: str) -> Callable[[Results], str]:
    """Return what shows a recorded text as a block of code."""

    def shown(results: Results) -> str:
        return f"```{language}\n{(results.folder / f'{name}.txt').read_text(encoding='utf-8')}```"

    return shown


TABLES: Tables = {name: _printed(name, "console") for name in _COMMANDS}
TABLES |= {name: _printed(name, "text") for name in _EXAMPLES}
