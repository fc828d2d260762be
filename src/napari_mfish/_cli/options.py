"""Options that more than one command has."""

import argparse
from dataclasses import fields
from pathlib import Path

from napari_mfish._core.settings import InputSettings


def add_input(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="a stack, a folder or an experiment's manifest")
    parser.add_argument("--codebook", type=Path, metavar="FILE", help="may be left out where the input names one")
    parser.add_argument("--settings", metavar="FILE", help="saved by the dock, or a run.json; options outrank it")


def add_input_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("where the input's files do not say")
    for spec in fields(InputSettings):
        parse = _whole_numbers if isinstance(spec.default, tuple) else type(spec.default)
        group.add_argument(f"--{as_option(spec.name)}", type=parse, help=spec.metadata["tooltip"])


def add_threshold(parser: argparse._ActionsContainer, default: str) -> None:
    """`--q` and `--target-fdr`. `default` says in words which q holds without them."""
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--q", type=float, help=f"the least posterior that a call needs (default: {default})")
    choice.add_argument(
        "--target-fdr",
        type=float,
        metavar="RATE",
        help="choose the lowest q whose expected FDR is at most this fraction, such as 0.05",
    )


def add_cells(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--cells",
        metavar="LABELS",
        help="a label image, a folder with one for each field, or a pattern such as masks/cells_{fov}.tif",
    )


def as_option(name: str) -> str:
    """A setting's name as the command line spells it."""
    return name.replace("_", "-")


def _whole_numbers(text: str) -> tuple[int, ...]:
    try:
        return tuple(int(number) for number in text.replace(",", " ").split())
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of whole numbers such as 3,3,2") from None
