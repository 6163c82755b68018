"""The contacts and the kinds of channel that the flags describe."""

from argparse import Namespace
from functools import partial
from typing import Any

from mfs_eeg.base.errors import InputError
from mfs_eeg.cli.words import described
from mfs_eeg.io.contacts import read_contacts
from mfs_eeg.io.electrodes.selection import UnknownChannelsError
from mfs_eeg.io.recordings.choice import MODALITY_OF
from mfs_eeg.sensors.contacts import Contacts


def load_contacts(arguments: Namespace) -> Contacts:
    """Return the contacts of --contacts."""
    read = partial(read_contacts, arguments.contacts, max_distance=arguments.max_distance)
    read = partial(read, unit=arguments.electrode_unit, trans=arguments.trans)
    try:
        contacts = read(exclude=arguments.exclude)
    except UnknownChannelsError as error:
        if not (arguments.electrodes or getattr(arguments, "recording", None)):
            raise
        contacts = read(exclude=[name for name in arguments.exclude if name not in error.names])
    print("; ".join([described(contacts), *contacts.notes]))
    return contacts


def chosen_channels(arguments: Namespace) -> list[Any] | None:
    """Return `channels=`. With --contacts, those stand for the intracranial kinds."""
    words = arguments.channels
    if not arguments.contacts:
        return words
    if words and "ieeg" not in map(MODALITY_OF.get, words):
        raise InputError("--contacts is given, but --channels leaves them out. Add ieeg to it.")
    words = words or (["eeg", "ieeg"] if arguments.electrodes else ["ieeg"])
    contacts = load_contacts(arguments)
    return [contacts if MODALITY_OF[word] == "ieeg" else word for word in words]
