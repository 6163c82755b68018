"""The head that the flags describe."""

from argparse import Namespace
from typing import Any

from mfs_eeg.base.errors import InputError, listed
from mfs_eeg.cli.words import described, number
from mfs_eeg.head.conductivity import Fontanel
from mfs_eeg.head.head import Head
from mfs_eeg.io.surfaces.layers import read_layers

_USUAL_CONDUCTIVITIES = {1: (0.3,), 3: (0.3, 0.006, 0.3)}  # as in MNE


def load_head(arguments: Namespace) -> Any:
    """Return the head, and say what it is."""
    head = _mesh_head(arguments) if arguments.mesh else _layered_head(arguments)
    print(described(head))
    return head


def _layered_head(arguments: Namespace) -> Head:
    if not (arguments.surfaces or arguments.spheres):
        raise InputError("There is no head. Give --surfaces, --spheres or --mesh.")
    layers = read_layers(arguments.surfaces, arguments.unit) if arguments.surfaces else None
    count = len(layers.surfaces if layers else arguments.spheres)
    given = tuple(number(word, "--conductivities") for word in arguments.conductivities or ())
    sigma = given or (layers and layers.conductivities) or _USUAL_CONDUCTIVITIES.get(count)
    if not sigma:
        raise InputError(
            f"There are no usual conductivities for {count} layers. Give --conductivities."
        )
    fontanels = tuple(Fontanel(values[:3], *values[3:]) for values in arguments.fontanel)
    if layers:
        print(f"Units taken for the surfaces: {listed(layers.units)}")
        head = Head(layers.surfaces, sigma, fontanels=fontanels, source_units=layers.units)
    else:
        head = Head.spheres(arguments.spheres, sigma, fontanels=fontanels)
    return head if arguments.csf is None else head.with_csf(arguments.csf)


def _mesh_head(arguments: Namespace) -> Any:
    from fem_reference import MeshHead, read_mesh

    if arguments.fontanel or arguments.csf is not None:
        raise InputError("--fontanel and --csf need layers. In a mesh, give those tissues labels.")
    mesh, sigma = read_mesh(arguments.mesh, unit=arguments.unit), {}
    print(f"Unit taken for the mesh: {mesh.source_unit}")
    for word in arguments.conductivities or ():
        label, _, value = word.partition("=")
        if not (value and label.lstrip("-").isdigit()):
            raise InputError(
                f"--conductivities has {word!r}. For a mesh write LABEL=VALUE; it is {described(mesh)}."
            )
        sigma[int(label)] = number(value, "--conductivities")
    return MeshHead(mesh, sigma)
