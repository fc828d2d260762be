"""What the commands `evaluate`, `optimize` and `build` share."""

import argparse
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

from napari_mfish._cli.options import as_option
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._design.options import SearchOptions

if TYPE_CHECKING:
    from napari_mfish._design.inputs import Design, Fit
    from napari_mfish._design.optimisation import Optimisation
    from napari_mfish._design.prediction import Prediction
    from napari_mfish._design.trial import Trial

Options = TypeVar("Options")

# Characters in the columns of the printed figures.
_LABEL_WIDTH = 22
_FIGURE_WIDTH = 18


def add_design(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--codebook", metavar="FILE", help="in any form that decode reads")
    parser.add_argument("--prior", metavar="FILE", help="a table of genes and their abundances, or uniform")
    add_channel(parser, "the codebook, the prior and the rates")


def add_channel(parser: argparse.ArgumentParser, supplied: str) -> None:
    """The bits' error rates. `supplied` says in words what this command takes from a run."""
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
        kind = type(spec.default)
        flag = f"--{as_option(spec.name)}"
        about = f"{spec.metadata['tooltip']} (default: %(default)s)"
        if choices := get_args(spec.type):
            parser.add_argument(flag, type=kind, default=spec.default, help=about, choices=choices)
        else:
            parser.add_argument(flag, type=kind, default=spec.default, help=about, metavar="N" if kind is int else "X")


def options_from(arguments: argparse.Namespace, options: type[Options]) -> Options:
    """The dataclass of options, filled from the flags that `add_options` made for it."""
    return options(**{spec.name: getattr(arguments, spec.name) for spec in fields(options)})  # type: ignore[arg-type]


def design_from(arguments: argparse.Namespace, fit: "Fit | None") -> "Design":
    from napari_mfish._design.inputs import load_design

    return load_design(arguments.codebook, arguments.prior, arguments.false_alarm, arguments.fallout, fit)


def print_figures(columns: dict[str, "Prediction"]) -> None:
    """The figures of one prediction, or of several side by side under their headings."""
    from napari_mfish._design.prediction import FIGURES

    last = list(columns.values())[-1]
    for note in last.design.codebook.notes:
        print(f"Note: {note}")
    print(last.basis())
    if len(columns) > 1:
        _print_row("", list(columns))
    for name, label in FIGURES.items():
        _print_row(label, [prediction.figure(name) for prediction in columns.values()])
    for heading, prediction in columns.items():
        if caveat := prediction.caveat():
            print(f"{heading}: {caveat}" if heading else caveat)


def _print_trial(trial: "Trial") -> None:
    from napari_mfish._design.trial import TRIAL_FIGURES, TRIAL_HEADINGS

    print(trial.basis())
    _print_row("", TRIAL_HEADINGS)
    for name, label in TRIAL_FIGURES.items():
        _print_row(label, trial.row(name))
    print(trial.resemblance())


def _print_row(label: str, figures: Sequence[str]) -> None:
    padded = "".join(figure.ljust(_FIGURE_WIDTH) for figure in figures)
    print(f"  {label.ljust(_LABEL_WIDTH)}{padded}".rstrip())


def search_and_save(
    design: "Design",
    arguments: argparse.Namespace,
    start: str,
    pins: Collection[str] = (),
    try_out: Callable[["Optimisation"], "Optimisation"] | None = None,
) -> int:
    """Optimise `design` and write it. `start` heads the figures before the search, and `pins` keep their words.

    `try_out` adds a trial, once the codebook is safely written.
    """
    from napari_mfish._design.optimisation import checked_target, optimise

    options = options_from(arguments, SearchOptions)
    out = checked_target(arguments.out, design)
    with progress_bar() as progress:
        optimisation = optimise(design, options, pins=pins, progress=progress)
    optimisation.save(out)
    print_figures({start: optimisation.before, "After": optimisation.after})
    print(f"{optimisation.account()}\nThe codebook is in {out}.", flush=True)
    if try_out:
        optimisation = try_out(optimisation)
    if optimisation.trial:
        _print_trial(optimisation.trial)
    print(optimisation.conclusion())
    if arguments.report:
        from napari_mfish._design.files import write_optimisation

        write_optimisation(optimisation, arguments.report.expanduser())
        print(f"The tables and plots are in {arguments.report}.")
    return 0
