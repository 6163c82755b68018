"""Names of sensors and channels, and how they are matched."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import lru_cache

from mfs_eeg.base.errors import InputError, listed

_TYPE_PREFIX = re.compile(r"^\s*eeg[\s_:-]*(?=[a-z])", re.I)  # EDF+ puts the kind of signal first
_JOINT = re.compile(r"[-:\u2013]")
# Clinical systems write these after the hyphen when the reference is not a single electrode.
_COMMON_REFERENCES = {"ref", "avg", "av", "ave", "ar", "car", "le", "org"}
_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # from the 10-20 to the 10-10 system
_STANDARD_SITE = re.compile(r"(fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|a|m)(z|[1-9]|10)")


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


def match_names(
    wanted: Iterable[str], available: Iterable[str], *, on_scalp: bool = True
) -> list[int | None]:
    """Find each wanted name among the available ones, by the strictest rule that finds it.

    The rules are: exactly; ignoring case and blanks; ignoring what clinical files add, as in
    "EEG Fp1-Ref"; and taking T3 to T6 for their newer names. The last applies only `on_scalp`,
    since the contacts T3 and T7 of a depth electrode are two different ones.
    """
    wanted, available = list(wanted), list(available)
    found: list[int | None] = [None] * len(wanted)
    spellings: list[Callable[[str], str]] = [str, _folded, _site]
    if on_scalp and not _numbers_a_shaft([*wanted, *available]):
        spellings.append(_modern_site)
    for spelling in spellings:
        if None not in found:
            break
        # T3 does not take T7's place where both are wanted.
        taken = set(found) if spelling in (_site, _modern_site) else set()
        places: dict[str, list[int]] = {}
        for index, name in enumerate(available):
            if index not in taken:
                places.setdefault(spelling(name), []).append(index)
        for row, name in enumerate(wanted):
            matches = places.get(spelling(name), []) if found[row] is None else []
            if len(matches) > 1 and spelling is not str:
                others = listed(available[index] for index in matches)
                raise InputError(f"Channel {name} could be any of {others}. Rename them.")
            if matches:
                found[row] = matches[-1]
    return found


def split_pair(name: str) -> tuple[str, str] | None:
    """Return the electrode and the reference that a name such as "EEG Fp1-F7" joins."""
    parts = [part.strip() for part in _JOINT.split(_TYPE_PREFIX.sub("", name).strip(" ."))]
    if len(parts) == 3 and parts[2].isdigit():  # MNE numbers the channels of a repeated name
        parts.pop()
    return (parts[0], parts[1]) if len(parts) == 2 and all(parts) else None


def split_contacts(name: str, marked: bool) -> tuple[str, str] | None:
    """Return the contacts of a name such as "LA1-LA2"; also of "LA1-2", if it is `marked` bipolar."""
    pair = split_pair(name)
    if pair is None or is_common_reference(pair[1]):
        return None
    both_numbered = all(re.fullmatch(r".*\D\d+", part) for part in pair)
    return pair if marked or both_numbered else None


def contact_pair(first: str, second: str) -> tuple[str, str]:
    """Return both contacts' full names, so that the pair LA1-2 gives LA1 and LA2."""
    return first, first.rstrip("0123456789") + second if second.isdigit() else second


def is_common_reference(name: str) -> bool:
    """Tell whether a reference's name, such as "Ref" or "AVG", does not name a single electrode."""
    return _folded(name) in _COMMON_REFERENCES


def is_standard_site(name: str) -> bool:
    """Tell whether a name is one of the 10-10 system, the ears or the mastoids."""
    return bool(_STANDARD_SITE.fullmatch(_site(name)))


def _numbers_a_shaft(names: Iterable[str]) -> bool:
    """Tell whether names of unknown type count along an electrode T or P, and are not the scalp's."""
    sites = {_site(name) for name in names}
    has_shaft = any({f"{row}1", f"{row}2"} <= sites for row in "tp")
    return has_shaft and sites.isdisjoint({"fp1", "fp2", "fz", "cz", "pz"})


def _folded(name: str) -> str:
    return "".join(name.split()).casefold()


@lru_cache(maxsize=4096)  # Each name is compared many times.
def _site(name: str) -> str:
    pair = split_pair(name)
    bare = pair[0] if pair and is_common_reference(pair[1]) else _TYPE_PREFIX.sub("", name)
    return _folded(bare).rstrip(".")


def _modern_site(name: str) -> str:
    return _RENAMED.get(_site(name), _site(name))
