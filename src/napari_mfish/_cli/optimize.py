"""Give a codebook's words to the genes that make the fewest errors with them.

Ctrl-C ends the search early and writes the best assignment so far. The gain is predicted for the paper's binary
channel; --trial measures what the soft decoder gains on images like those of a run.
"""

import argparse
from typing import TYPE_CHECKING

from napari_mfish._cli.designing import add_design, add_options, add_search, design_from, options_from, search_and_save
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._design.options import TrialOptions

if TYPE_CHECKING:
    from napari_mfish._design.optimisation import Optimisation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    parser.add_argument(
        "--pin", action="append", default=[], metavar="NAMES", help="genes that keep their words, with commas between"
    )
    add_search(parser)
    parser.add_argument(
        "--trial", action="store_true", help="decode simulated images like those of --from-run with both codebooks"
    )
    add_options(parser, TrialOptions)


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._design.inputs import Fit

    fit = Fit.of_run(arguments.from_run)
    design = design_from(arguments, fit)
    options = options_from(arguments, TrialOptions)
    if not arguments.trial:
        return search_and_save(design, arguments, "Before", arguments.pin)

    from napari_mfish._trial.imitation import scene_of
    from napari_mfish._trial.run import with_trial

    def try_out(optimisation: "Optimisation") -> "Optimisation":
        with progress_bar() as progress:
            tried = with_trial(optimisation, fit, options, progress)
        if tried.trial is None:
            print("The trial was stopped.")
        return tried

    scene_of(fit, design.codebook)  # refuses an unfit run before a search is spent
    return search_and_save(design, arguments, "Before", arguments.pin, try_out)
