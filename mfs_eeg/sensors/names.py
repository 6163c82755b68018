"""Names of sensors and channels, and how they are matched."""

from collections import Counter
from collections.abc import Iterable

from mfs_eeg.base.errors import InputError, listed


def channel_names(names: Iterable[str] | None, count: int, prefix: str) -> tuple[str, ...]:
    """Return `count` distinct names; where none are given, number them after `prefix`."""
    given = () if names is None else tuple(str(name) for name in names)
    if not given:
        return tuple(f"{prefix}{number}" for number in range(1, count + 1))
    if len(given) != count:
        raise InputError(f"There are {count} sensors but {len(given)} names. Give one name each.")
    repeated = [name for name, uses in Counter(given).items() if uses > 1]
    if repeated:
        raise InputError(f"Channel names {listed(repeated)} are repeated. Make each unique.")
    return given


def match_names(wanted: Iterable[str], available: Iterable[str]) -> list[int | None]:
    """Find each wanted channel among the available ones: exactly, or else ignoring case and spaces."""
    names = list(available)
    exact = {name: index for index, name in enumerate(names)}
    loose: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        loose.setdefault(_folded(name), []).append(index)
    result: list[int | None] = []
    for name in wanted:
        found = [exact[name]] if name in exact else loose.get(_folded(name), [])
        if len(found) > 1:
            raise InputError(
                f"Channel {name} could be any of {listed(names[k] for k in found)}. Rename them."
            )
        result.append(found[0] if found else None)
    return result


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()
