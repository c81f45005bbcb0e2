"""From parsed flags to a job. Flags that contradict each other, or would do nothing, are refused here."""

from argparse import Namespace
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

import klayout.db as db

from ..errors import InputError
from ..geometry.layers import parse_layer
from ..io.arrays import is_array_file
from ..options import Device, Engine, Options, Symmetry
from ..pipeline.job import Job
from ..pipeline.settings import check_options
from ..rule_files import load_rules
from ..rules import Rules
from .parser import checkpoint_of

if TYPE_CHECKING:
    from ..io.density import Sampling
    from ..optics import Goal

_SAMPLING = ("pitch", "threshold", "invert", "axes", "outside")
_MODEL = ("wavelength", "core_index", "cladding_index", "field", "port", "optics_pitch", "solves")
_MAP = ("sensitivity_pitch", "sensitivity_origin")


def job_of(arguments: Namespace) -> Job:
    job = Job(
        input=arguments.input,
        rule_set=load_rules(arguments.rules),
        overrides=_given(arguments, (field.name for field in fields(Rules))),
        cell=arguments.cell,
        layers=_layers(arguments.layer),
        region=None if arguments.region is None else db.DBox(*arguments.region),
        skip_cells=tuple(arguments.skip_cell or ()),
        sampling=_sampling(arguments),
        array_key=arguments.array_key,
        deck=arguments.deck,
        options=Options(jobs=arguments.jobs),
    )
    if arguments.command == "check":
        return job
    if arguments.replace:
        _refuse(arguments, ("output_layer",), "cannot go with --replace, which writes onto the source layer")
    return replace(
        job,
        options=_options(arguments),
        output=arguments.output,
        output_layers=_layers(arguments.output_layer),
        replace=arguments.replace,
        overwrite_layer=arguments.overwrite_layer,
        keep_layers=_layers(arguments.keep_layer),
        pin_layer=job.rule_set.pins if arguments.pin_layer is None else _pins(arguments.pin_layer),
        goal=_goal(arguments),
    )


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _refuse(arguments: Namespace, names: Iterable[str], why: str) -> None:
    for name in _given(arguments, names):
        raise InputError(f"--{name.replace('_', '-')} {why}.")


def _layers(texts: list[str] | None) -> tuple[db.LayerInfo, ...]:
    return tuple(parse_layer(text) for text in texts or ())


def _pins(text: str) -> db.LayerInfo | None:
    return None if text.lower() == "none" else parse_layer(text)


def _sampling(arguments: Namespace) -> "Sampling | None":
    if not is_array_file(arguments.input):
        why = f"is for density arrays, and {arguments.input} is read as a layout. Leave it out"
        _refuse(arguments, (*_SAMPLING, "array_key"), why)
        return None
    if arguments.pitch is None:
        raise InputError(
            f"{arguments.input} is read as a density array, which has no scale. "
            "Give the side of one cell in nm, such as --pitch 10."
        )
    from ..io.density import Sampling

    return Sampling(**_given(arguments, _SAMPLING))


def _options(arguments: Namespace) -> Options:
    if arguments.no_resume:
        _refuse(arguments, ("checkpoint",), "cannot go with --no-resume. Leave out one of them")
    return check_options(
        Options(
            engine=Engine(arguments.engine),
            paper=arguments.paper,
            pixel=arguments.pixel,
            device=Device(arguments.device),
            symmetry=Symmetry(arguments.symmetry),
            jobs=arguments.jobs,
            scheduler=arguments.scheduler,
            checkpoint=checkpoint_of(arguments),
        )
    )


def _goal(arguments: Namespace) -> "Goal | None":
    if arguments.sensitivity is None:
        _refuse(arguments, _MAP, "does nothing without --sensitivity FILE")
    if arguments.keep_optics or arguments.sensitivity is not None:
        why = "cannot go with the optics, which flatten the cell. Protect those places with --keep-layer"
        _refuse(arguments, ("skip_cell",), why)
    if arguments.keep_optics:
        _refuse(arguments, ("sensitivity",), "cannot go with --keep-optics. Choose one of them")
        return _model(arguments)
    _refuse(arguments, _MODEL, "does nothing without --keep-optics")
    if arguments.sensitivity is not None:
        return _sensitivity(arguments)
    _refuse(arguments, ("max_move",), "does nothing without --keep-optics or --sensitivity")
    return None


def _model(arguments: Namespace) -> "Goal":
    from ..optics import KeepOptics, PortSpot

    renamed = {"wavelength": "wavelengths", "port": "ports", "optics_pitch": "pitch"}
    given = {
        renamed.get(name, name): value for name, value in _given(arguments, (*_MODEL, "max_move")).items()
    }
    given["ports"] = [PortSpot.parse(text) for text in arguments.port or ()]
    return KeepOptics(**given)


def _sensitivity(arguments: Namespace) -> "Goal":
    from ..io.arrays import read_array
    from ..optics import Sensitivity

    if arguments.sensitivity_pitch is None:
        raise InputError("--sensitivity needs the side of one cell in nm, such as --sensitivity-pitch 40.")
    x, y = arguments.sensitivity_origin or (0, 0)
    gradient = read_array(arguments.sensitivity)
    return Sensitivity(gradient, (1000 * x, 1000 * y), arguments.sensitivity_pitch, arguments.max_move)
