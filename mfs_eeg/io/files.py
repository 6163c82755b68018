"""Opening files with clear errors, and writing them atomically."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.base.limits import MAX_FILE_BYTES, check_limit

PathLike = str | os.PathLike[str]


class MissingFileError(InputError, FileNotFoundError):
    """An input file does not exist."""


class ExistingFileError(InputError, FileExistsError):
    """An output file exists, and overwriting was not asked for."""


def suffix(path: PathLike) -> str:
    """Return the lower-case extension, looking through a final .gz."""
    return Path(str(path).lower().removesuffix(".gz")).suffix


@contextmanager
def reading(source: PathLike, what: str, limit: int = MAX_FILE_BYTES) -> Iterator[Path]:
    """Check a file, and turn whatever a parser raises on it into an error that names it."""
    # Unlike Path's methods, these two do not raise on an unknown user or too long a name.
    path = Path(os.path.expanduser(source))
    if not os.path.isfile(path):
        raise MissingFileError(f"There is no file {path} to read {what} from. Check the path.")
    if not path.stat().st_size:
        raise InputError(f"{path.name} is empty; it should hold {what}.")
    check_limit(path.stat().st_size, limit, f"bytes in {path.name}", "Reduce the file.")
    try:
        yield path
    except InputError as error:
        if path.name not in str(error):
            error.args = (f"{path.name}: {error}",)
        raise
    except (ImportError, Warning):
        raise
    except Exception as error:
        raise InputError(
            f"Cannot read {what} from {path.name} ({type(error).__name__}: {error}). "
            "Check that the file is whole, and of the format that its name says."
        ) from error


def check_writable(target: PathLike, overwrite: bool, suffixes: Sequence[str] = ()) -> Path:
    """Refuse an output path now, before any work is spent on its content."""
    path = Path(target).expanduser()
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(
            f"Cannot tell how to write {path.name}. End its name in one of {listed(suffixes)}."
        )
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise ExistingFileError(f"{path} exists. Pass overwrite=True (--overwrite) to replace it.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
    return path


@contextmanager
def writing(target: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a draft of the same name, which takes the target's place only once it is whole."""
    path = check_writable(target, overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".draft-") as folder:
        draft = Path(folder) / path.name
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(draft, check_writable(path, overwrite))
