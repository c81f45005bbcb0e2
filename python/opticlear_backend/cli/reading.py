"""The options that say how the input is read. Nothing heavy is imported until they are used."""

import argparse

from ..io.reading import Axes, Nested, Outline, Outside, Reading, Sampling
from .values import given, number, refuse

FORMATS = "a GDS or OASIS layout, or a density array (.csv, .npy, .npz, .png, .mat, .h5, .json)"

_SAMPLING = ("pitch", "threshold", "invert", "axes", "outside", "outline", "tooth_length")


def add_reading(parser: argparse.ArgumentParser) -> None:
    axes, outside, outline, nested = ([m.value for m in modes] for modes in (Axes, Outside, Outline, Nested))
    add = parser.add_argument_group("layouts").add_argument
    add("--nested", choices=nested, help="what a shape inside another is (default: material, with a warning)")
    add = parser.add_argument_group("density arrays").add_argument
    add("--pitch", metavar="NM", type=number, help="the side of one cell, unless coordinates give it")
    add("--threshold", metavar="T", type=number, help="material is above this (default: 0.5, or halfway)")
    add("--invert", action="store_true", default=None, help="material is below the threshold instead")
    add("--axes", choices=axes, help="the axis order (default: image for PNG, else xy)")
    add("--outside", choices=outside, help="what lies beyond the array's edge (default: void)")
    add("--outline", choices=outline, help="square pixels, or a fit to their steps (default: auto)")
    add("--tooth-length", metavar="NM", type=number, help="for one row of values: how long its teeth are")
    add("--array-key", metavar="NAME", help="which array to read, if the file holds several")


def reading_of(arguments: argparse.Namespace) -> Reading:
    from ..io.arrays import is_array_file
    from ..io.layouts import checked_start

    if is_array_file(arguments.input):
        refuse(arguments, ("nested",), f"is for layouts, and {arguments.input} is an array. Leave it out")
        return Reading(Sampling(**given(arguments, _SAMPLING)), arguments.array_key)
    if unfit := given(arguments, (*_SAMPLING, "array_key")):
        checked_start(arguments.input)  # if it is no layout either, the fault is not the option's
        refuse(arguments, unfit, f"is for density arrays, and {arguments.input} is a layout. Leave it out")
    return Reading(nested=arguments.nested and Nested(arguments.nested))
