"""The options that say how the input is read. Nothing heavy is imported until they are used."""

import argparse

from ..errors import InputError
from ..io.reading import Reading
from .values import given, number, refuse

FORMATS = "a GDS or OASIS layout, or a density array (.csv, .npy, .npz, .png)"

_SAMPLING = ("pitch", "threshold", "invert", "axes", "outside")


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("density arrays").add_argument
    add("--pitch", metavar="NM", type=number, help="the side of one array cell; required for an array")
    add("--threshold", metavar="T", type=number, help="material is where values exceed this (default: 0.5)")
    add("--invert", action="store_true", default=None, help="material is below the threshold instead")
    add("--axes", choices=("xy", "yx", "image"), help="the axis order (default: image for PNG, else xy)")
    add("--outside", choices=("void", "continue"), help="what lies beyond the array's edge (default: void)")
    add("--array-key", metavar="NAME", help="which array of an .npz file to read")


def reading_of(arguments: argparse.Namespace) -> Reading:
    from ..io.arrays import is_array_file

    if not is_array_file(arguments.input):
        why = f"is for density arrays, and {arguments.input} is read as a layout. Leave it out"
        refuse(arguments, (*_SAMPLING, "array_key"), why)
        return Reading()
    if arguments.pitch is None:
        raise InputError(
            f"{arguments.input} is read as a density array, which has no scale. "
            "Give the side of one cell in nm, such as --pitch 10."
        )
    from ..io.density import Sampling

    return Reading(Sampling(**given(arguments, _SAMPLING)), arguments.array_key)
