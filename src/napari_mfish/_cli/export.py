"""Write a result in another format, at another q or with other cells, without decoding again.

The result folder stays as it is.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from napari_mfish._cli.options import add_cells, add_threshold
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._core.errors import InputError
from napari_mfish._core.findings import announced
from napari_mfish._core.progress import part

if TYPE_CHECKING:
    from napari_mfish._results.result import Result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("result", type=Path, metavar="DIR", help="the folder that decode wrote")
    parser.add_argument("--out", type=Path, metavar="FILE", required=True, help="the file to write")
    parser.add_argument(
        "--format",
        help="csv, parquet, merscope, cell-by-gene, anndata or spatialdata (default: as FILE's name suggests)",
    )
    add_threshold(parser, "the run's")
    add_cells(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace FILE if it exists")


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._results.export import export
    from napari_mfish._results.result import open_result

    result = open_result(arguments.result)
    if arguments.out.expanduser().exists() and not arguments.overwrite:
        raise InputError(f"{arguments.out} exists; give another name, or replace it with --overwrite.")
    q = _chosen_q(result, arguments.q, arguments.target_fdr)
    with progress_bar() as progress:
        if arguments.cells:
            result = result.with_cells(arguments.cells, progress=part(progress, 0, 0.5))
            progress = part(progress, 0.5, 1)
        export(result, arguments.out, arguments.format, q=q, progress=progress)
    if result.verdict and result.warnings:
        print(f"{announced(result.verdict)} See {result.report}.")
    print(f"Wrote {arguments.out} at q {q:g}.")
    return 0


def _chosen_q(result: "Result", given_q: float | None, target_fdr: float | None) -> float:
    from napari_mfish._quality.yields import unreachable

    if target_fdr is None:
        return result.q if given_q is None else given_q
    if not 0 < target_fdr <= 1:
        raise InputError(f"The target FDR is {target_fdr:g}; give a rate above 0 and up to 1, such as 0.05.")
    q = result.curve.q_for(target_fdr)
    if q is None:
        raise InputError(f"{unreachable(result.curve, target_fdr)}; give a higher target, or --q.")
    return q
