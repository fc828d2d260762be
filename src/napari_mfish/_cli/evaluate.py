"""Predict each gene's errors from a codebook, the abundances and the error rates of the bits."""

import argparse
import json
from pathlib import Path

from napari_mfish._cli.designing import add_design, add_options, design_from, options_from, print_figures
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._core.errors import InputError
from napari_mfish._core.progress import part
from napari_mfish._design.options import EvaluationOptions

# How far the progress bar stands after these steps when a report is written. The analyses take the longest.
_AFTER_PREDICTION = 0.1
_AFTER_ANALYSES = 0.8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    parser.add_argument("--json", action="store_true", help="print one object, with an entry for each gene")
    parser.add_argument("--report", type=Path, metavar="DIR", help="write tables and plots here")
    parser.add_argument("--analyses", action="store_true", help="add the paper's analyses to the report")
    add_options(parser, EvaluationOptions)


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._design.inputs import Fit
    from napari_mfish._design.prediction import CHANNEL_CAVEAT, analyse, predict

    if arguments.analyses and not arguments.report:
        raise InputError("The analyses are written as files; give a folder for them with --report.")
    options = options_from(arguments, EvaluationOptions)
    design = design_from(arguments, Fit.of_run(arguments.from_run))
    with progress_bar() as progress:
        prediction = predict(design, options, part(progress, 0, _AFTER_PREDICTION if arguments.report else 1))
        if arguments.report:
            from napari_mfish._design.files import write_prediction

            study = None
            if arguments.analyses:
                study = analyse(design, options, part(progress, _AFTER_PREDICTION, _AFTER_ANALYSES))
            write_prediction(prediction, study, arguments.report.expanduser(), part(progress, _AFTER_ANALYSES, 1))
    if arguments.json:
        print(json.dumps(prediction.record(), allow_nan=False))
        return 0
    print_figures({"": prediction})
    print(CHANNEL_CAVEAT)
    if arguments.report:
        print(f"The tables and plots are in {arguments.report}.")
    return 0
