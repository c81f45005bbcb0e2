"""From parsed flags to a job. Flags that contradict each other, or would do nothing, are refused here."""

import re
from argparse import Namespace
from dataclasses import replace
from os.path import isfile
from typing import TYPE_CHECKING

import klayout.db as db

from ..errors import InputError
from ..geometry.layers import parse_layer
from ..io.atomic import same_file
from ..options import Device, Engine, Options, Symmetry
from ..pipeline.job import Job
from ..pipeline.settings import check_options
from ..rule_files import RuleSet, is_deck, load_rules
from ..rules import NUMBERS
from .parser import checkpoint_of
from .reading import reading_of
from .values import deck_variables, given, refuse

if TYPE_CHECKING:
    from ..optics import Goal

_MODEL = ("wavelength", "core_index", "cladding_index", "field", "port", "optics_pitch", "solves")
_MAP = ("sensitivity_pitch", "sensitivity_origin")


def job_of(arguments: Namespace) -> Job:
    reading = reading_of(arguments)
    layout = (
        arguments.input
        if re.search(r"\.(gds2?|gds\.gz|oas)$", arguments.input, re.I) and isfile(arguments.input)
        else None
    )
    rule_set = rule_set_of(arguments, arguments.rules, layout, arguments.cell)
    job = Job(
        input=arguments.input,
        rule_set=rule_set,
        overrides=given(arguments, (*NUMBERS, "snap")),
        cell=arguments.cell,
        layers=_layers(arguments.layer),
        region=None if arguments.region is None else db.DBox(*arguments.region),
        skip_cells=tuple(arguments.skip_cell or ()),
        reading=reading,
        deck=arguments.deck if rule_set.deck is None else arguments.rules,
        deck_variables=deck_variables(arguments),
        deck_timeout=arguments.deck_timeout,
        options=check_options(Options(jobs=arguments.jobs, period=arguments.period)),
    )
    if arguments.command == "check":
        return job
    if arguments.replace:
        refuse(arguments, ("output_layer",), "cannot go with --replace, which writes onto the source layer")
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
        choices=arguments.choices,
    )


def rule_set_of(
    arguments: Namespace, name: str, layout: str | None = None, cell: str | None = None
) -> RuleSet:
    other = getattr(arguments, "deck", None)
    if not is_deck(name) and other is None:
        refuse(arguments, ("deck_var", "deck_timeout"), "does nothing without a deck")
    elif is_deck(name) and other is not None and not same_file(name, other):
        raise InputError("--rules names a deck, which also gives the verdict. Leave out --deck.")
    return load_rules(name, deck_variables(arguments), arguments.deck_timeout, layout, cell)


def _layers(texts: list[str] | None) -> tuple[db.LayerInfo, ...]:
    return tuple(parse_layer(text) for text in texts or ())


def _pins(text: str) -> db.LayerInfo | None:
    return None if text.lower() == "none" else parse_layer(text)


def _options(arguments: Namespace) -> Options:
    if arguments.no_resume:
        refuse(arguments, ("checkpoint",), "cannot go with --no-resume. Leave out one of them")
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
            keep_topology=arguments.keep_topology,
            period=arguments.period,
        )
    )


def _goal(arguments: Namespace) -> "Goal | None":
    if arguments.sensitivity is None:
        refuse(arguments, _MAP, "does nothing without --sensitivity FILE")
    if arguments.keep_optics or arguments.sensitivity is not None:
        why = "cannot go with the optics, which flatten the cell. Protect those places with --keep-layer"
        refuse(arguments, ("skip_cell",), why)
    if arguments.keep_optics:
        refuse(arguments, ("sensitivity",), "cannot go with --keep-optics. Choose one of them")
        return _model(arguments)
    refuse(arguments, _MODEL, "does nothing without --keep-optics")
    if arguments.sensitivity is not None:
        return _sensitivity(arguments)
    refuse(arguments, ("max_move",), "does nothing without --keep-optics or --sensitivity")
    return None


def _model(arguments: Namespace) -> "Goal":
    from ..optics import KeepOptics, PortSpot

    renamed = {"wavelength": "wavelengths", "port": "ports", "optics_pitch": "pitch"}
    settings = {
        renamed.get(name, name): value for name, value in given(arguments, (*_MODEL, "max_move")).items()
    }
    settings["ports"] = [PortSpot.parse(text) for text in arguments.port or ()]
    return KeepOptics(**settings)


def _sensitivity(arguments: Namespace) -> "Goal":
    from ..io.arrays import read_array
    from ..optics import Sensitivity

    if arguments.sensitivity_pitch is None:
        raise InputError("--sensitivity needs the side of one cell in nm, such as --sensitivity-pitch 40.")
    x, y = arguments.sensitivity_origin or (0, 0)
    gradient = read_array(arguments.sensitivity)
    return Sensitivity(gradient, (1000 * x, 1000 * y), arguments.sensitivity_pitch, arguments.max_move)
