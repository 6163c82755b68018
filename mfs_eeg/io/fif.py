"""Reading compressed FIF files without unpacking them again and again."""

import gzip
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

# Averages are smaller than this. A larger file is not worth the room for a copy.
_MOST_PACKED_BYTES, _MOST_UNPACKED_BYTES = 50_000_000, 200_000_000


@contextmanager
def unpacked(path: Path) -> Iterator[Path]:
    """Yield a temporary unpacked copy of a small .gz file, and any other file as it is.

    MNE jumps back and forth in a FIF file, and at each jump back gzip unpacks it from its start
    again. The copy serves only readers that leave nothing to be loaded later.
    """
    with ExitStack() as stack:
        # Without room for the copy, or if the file is damaged, MNE is left to read the original.
        with suppress(OSError, EOFError):
            if content := _small_content(path):
                copy = Path(stack.enter_context(TemporaryDirectory()), path.stem)
                copy.write_bytes(content)
                path = copy
        yield path


def read_fif_info(path: Path) -> Any:
    """Return the `mne.Info` of a FIF file."""
    import mne

    with unpacked(path) as plain:
        return mne.io.read_info(plain, verbose="error")


def _small_content(path: Path) -> bytes | None:
    if path.suffixes[-2:] != [".fif", ".gz"] or path.stat().st_size > _MOST_PACKED_BYTES:
        return None
    with gzip.open(path) as stream:
        content = stream.read(_MOST_UNPACKED_BYTES)
        return None if stream.read(1) else content
