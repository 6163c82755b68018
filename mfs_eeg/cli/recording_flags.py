"""The flags about a recording and its fit. Like `arguments`, this imports nothing heavy."""

from argparse import ArgumentParser


def recording_flags(sub: ArgumentParser) -> None:
    """Add the flags that name a recording, its window and its noise."""
    group = sub.add_argument_group("recording")
    group.add_argument(
        "--recording", metavar="FILE", help="an EEG file or .mff folder, .npy or a table"
    )
    group.add_argument(
        "--data-unit", choices=("V", "mV", "uV", "nV"), help="of values that the file gives no unit"
    )
    group.add_argument(
        "--time-unit", choices=("s", "ms"), help="of times that the file gives no unit"
    )
    group.add_argument("--condition", help="which of a file's averages, by name or number")
    group.add_argument(
        "--baseline", nargs=2, type=float, metavar="S", help="subtract this interval's mean"
    )
    group.add_argument("--tmin", type=float, metavar="S", help="the window's start")
    group.add_argument("--tmax", type=float, metavar="S", help="the window's end")
    group.add_argument("--noise-cov", metavar="FILE", help="the noise covariance")
    group.add_argument("--ica", metavar="FILE", help="the ICA whose components were removed")
    group.add_argument("--n-dipoles", type=int, metavar="N", help="default: estimated")


def fitting_flags(sub: ArgumentParser) -> None:
    """Add the flags that say how dipoles may change in time."""
    sub.add_argument("--moving", action="store_true", help="fit one dipole to each sample")
    sub.add_argument(
        "--rotating", action="store_true", help="let the dipoles turn within the window"
    )
