"""Give a codebook's words to the genes that make the fewest errors with them.

Ctrl-C ends the search early and writes the best assignment so far.
"""

import argparse

from napari_mfish._cli.designing import add_design, add_search, design_from, search_and_save


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_design(parser)
    parser.add_argument(
        "--pin", action="append", default=[], metavar="NAMES", help="genes that keep their words, with commas between"
    )
    add_search(parser)


def run(arguments: argparse.Namespace) -> int:
    return search_and_save(design_from(arguments), arguments, "Before", arguments.pin)
