"""A progress bar and notes on long waits, which show on a terminal and nowhere else."""

import logging
import sys
from collections.abc import Iterable
from typing import TypeVar

logger = logging.getLogger(__name__)

Item = TypeVar("Item")


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """Yield the items, with a bar once the loop has run for a second."""
    if not _on_terminal():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=1.0, leave=False)


def announce(note: str) -> None:
    """Tell the reason for a wait whose length is unknown, above any bar or else in the log."""
    if _on_terminal():
        from tqdm import tqdm

        tqdm.write(note, file=sys.stderr)
    else:
        logger.info(note)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()
