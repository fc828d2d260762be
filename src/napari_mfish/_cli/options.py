"""Options that more than one command has."""

import argparse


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
