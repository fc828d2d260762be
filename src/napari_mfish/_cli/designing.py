"""What the commands `evaluate`, `optimize` and `build` share."""

import argparse
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from napari_mfish._cli.terminal import progress_bar
from napari_mfish._design.options import SearchOptions

if TYPE_CHECKING:
    from napari_mfish._design.inputs import Design
    from napari_mfish._design.prediction import Prediction

Options = TypeVar("Options")


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--codebook", metavar="FILE", help="in any form that decode reads")
    parser.add_argument("--prior", metavar="FILE", help="a table of genes and their abundances, or uniform")
    add_channel(parser, "the codebook, the prior and the rates")


def add_channel(parser: argparse.ArgumentParser, supplied: str) -> None:
    per_bit = "one number, or one for each bit with commas between"
    parser.add_argument("--false-alarm", metavar="P", help=f"how often a 0 is read as 1: {per_bit}")
    parser.add_argument("--fallout", metavar="P", help=f"how often a 1 is read as 0: {per_bit}")
    parser.add_argument("--from-run", metavar="DIR", help=f"a result folder, which supplies {supplied} if left out")


def add_search(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the new codebook")
    parser.add_argument("--report", type=Path, metavar="DIR", help="write tables and plots of the search here")
    add_options(parser, SearchOptions)


def add_options(parser: argparse.ArgumentParser, options: Any) -> None:
    """A flag for each field of a dataclass of options."""
    for spec in fields(options):
        choices, kind = get_args(spec.type), type(spec.default)
        parsing: dict[str, Any] = {"choices": choices} if choices else {"metavar": "N" if kind is int else "X"}
        about = f"{spec.metadata['tooltip']} (default: %(default)s)"
        parser.add_argument(f"--{spec.name.replace('_', '-')}", type=kind, default=spec.default, help=about, **parsing)


def options_from(arguments: argparse.Namespace, options: type[Options]) -> Options:
    return options(**{spec.name: getattr(arguments, spec.name) for spec in fields(options)})  # type: ignore[arg-type]


def design_from(arguments: argparse.Namespace) -> "Design":
    from napari_mfish._design.inputs import Fit, load_design

    fit = Fit.of_run(arguments.from_run)
    return load_design(arguments.codebook, arguments.prior, arguments.false_alarm, arguments.fallout, fit)


def print_figures(columns: dict[str, "Prediction"]) -> None:
    """The figures of one prediction, or of several side by side under their headings."""
    from napari_mfish._design.prediction import FIGURES

    last = list(columns.values())[-1]
    for note in last.design.codebook.notes:
        print(f"Note: {note}")
    print(last.basis())
    rows = [(label, [side.figure(name) for side in columns.values()]) for name, label in FIGURES.items()]
    for label, cells in ([("", list(columns))] if len(columns) > 1 else []) + rows:
        print(f"  {label:<22}{''.join(f'{cell:<18}' for cell in cells)}".rstrip())
    for heading, side in columns.items():
        if side.caveat():
            print(f"{heading}: {side.caveat()}" if heading else side.caveat())


def search_and_save(design: "Design", arguments: argparse.Namespace, start: str, pins: Collection[str] = ()) -> int:
    """`start` is the heading of the figures before the search."""
    from napari_mfish._design.optimisation import checked_target, optimise

    options, out = options_from(arguments, SearchOptions), checked_target(arguments.out, design)
    with progress_bar() as progress:
        optimisation = optimise(design, options, pins=pins, progress=progress)
    optimisation.save(out)
    print_figures({start: optimisation.before, "After": optimisation.after})
    print(f"{optimisation.account()}\nThe codebook is in {out}.")
    if arguments.report:
        from napari_mfish._design.files import write_optimisation

        write_optimisation(optimisation, arguments.report.expanduser())
        print(f"The tables and plots are in {arguments.report}.")
    return 0
