"""Build a codebook for a list of genes, and optimise which gene gets which word.

Without rates or a run, the false-alarm rate is 0.046 and the fallout rate 0.102, as D'Alessio et al. measured.
"""

import argparse

from napari_mfish._cli.designing import add_channel, add_options, add_search, options_from, search_and_save
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._design.options import CodeOptions, SearchOptions, names_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--genes", metavar="FILE", required=True, help="a table of genes and their abundances")
    add_options(parser, CodeOptions)
    parser.add_argument(
        "--readouts", type=names_in, default=(), metavar="NAMES", help="a name for each bit, with commas between"
    )
    add_channel(parser, "the rates")
    add_search(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._design.building import describe_code, draft_design
    from napari_mfish._design.inputs import Fit

    code = options_from(arguments, CodeOptions)
    search = options_from(arguments, SearchOptions)
    with progress_bar() as progress:
        design = draft_design(
            arguments.genes,
            code,
            arguments.false_alarm,
            arguments.fallout,
            Fit.of_run(arguments.from_run),
            readouts=arguments.readouts,
            seed=search.seed,
            progress=progress,
        )
    print(describe_code(design.codebook), flush=True)
    return search_and_save(design, arguments, "Random")
