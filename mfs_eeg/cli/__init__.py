"""The `mfs-eeg` command. Each subcommand's module is imported only once it is to run."""

import gc
import io
import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from mfs_eeg.cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand. Whatever goes wrong becomes one message and a non-zero status."""
    arguments = parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # channel names may hold any letter
        sys.stdout.reconfigure(errors="backslashreplace")
    if arguments.verbose:
        logging.basicConfig(format="%(message)s")
        for package in ("mfs_eeg", "fem_reference"):
            logging.getLogger(package).setLevel(logging.INFO)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
        try:
            return _run(arguments, owns_process=argv is None)
        except KeyboardInterrupt:
            _say("interrupted")
            return 130
        except Exception as error:
            if arguments.verbose:
                raise
            expected = isinstance(error, ValueError | OSError | ImportError)
            _say(f"error: {error}" if expected else f"error: {error!r}; --verbose shows where")
            return 1


def _run(arguments: Namespace, owns_process: bool) -> int:
    """Run the subcommand. With --model, `arguments.model_file` holds that file's model."""
    command, arguments.model_file = _imported(arguments.command, owns_process), None
    if getattr(arguments, "model", None) is None:
        return command.run(arguments) or 0
    from mfs_eeg.cli.inputs.saved import ModelFile

    arguments.model_file = ModelFile(arguments)
    status = command.run(arguments) or 0
    arguments.model_file.update()
    return status


def _imported(command: str, owns_process: bool) -> ModuleType:
    """Import a subcommand's module.

    The libraries' objects live as long as the process, so the search for garbage can skip them.
    A program that calls `main` keeps its own settings.
    """
    name = f"mfs_eeg.cli.{command}"
    if not owns_process:
        return import_module(name)
    # OpenBLAS's idle threads spin for 2 to this power of cycles. By default that is long enough to
    # take cores from our own threads. It reads the setting when numpy is imported.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


def _say(message: str) -> None:
    print(f"mfs-eeg: {message}", file=sys.stderr)
