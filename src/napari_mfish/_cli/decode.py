"""Decode every field of an experiment into a folder of results.

The same command resumes a run that was interrupted, and with another --q it decodes nothing again.
"""

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, get_args

from napari_mfish._cli.options import add_cells, add_input, add_input_options, add_threshold, as_option
from napari_mfish._cli.reading_tables import parts_table
from napari_mfish._cli.terminal import progress_bar
from napari_mfish._core.errors import InputError
from napari_mfish._core.findings import announced
from napari_mfish._core.settings import BackendName, CorrectionSettings, Decoder, DecodingSettings
from napari_mfish._io.wording import counted, named_fields

if TYPE_CHECKING:
    from napari_mfish._results.result import Result

_FAILED = 3  # exit status; 2 is for bad input


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", required=True, help="the folder of results")
    parser.add_argument("--overwrite", action="store_true", help="replace the results in DIR instead of resuming them")
    parser.add_argument("--strict", action="store_true", help=f"exit with status {_FAILED} if the verdict is fail")
    parser.add_argument("--decoder", choices=get_args(Decoder), help=f"(default: {DecodingSettings.decoder})")
    add_threshold(parser, str(DecodingSettings.q))
    parser.add_argument("--prior", metavar="estimate|uniform|FILE", help="the genes' abundance (default: estimate)")
    corrections = [as_option(spec.name) for spec in fields(CorrectionSettings)]
    parser.add_argument(
        "--without",
        action="append",
        choices=corrections,
        metavar="CORRECTION",
        help=f"switch a correction off; may be repeated: {', '.join(corrections)}",
    )
    add_cells(parser)
    parser.add_argument("--backend", choices=get_args(BackendName), help="(default: auto)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="decode on N new Dask workers on this machine")
    where.add_argument("--scheduler", metavar="ADDRESS", help="decode on the workers of a running Dask scheduler")
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._io.layouts.experiments import open_experiment
    from napari_mfish._io.tables.codebooks import read_codebook
    from napari_mfish._pipeline.request import requested_settings
    from napari_mfish._pipeline.run import run_experiment

    switched_off = {name.replace("-", "_"): False for name in arguments.without or ()}
    settings = requested_settings(arguments.settings, vars(arguments) | switched_off)
    codebook = read_codebook(arguments.codebook.expanduser()) if arguments.codebook else None
    path = arguments.input.expanduser()
    experiment, codebook = open_experiment(path, codebook, settings.input)
    if experiment.reading and experiment.reading.parts:
        print(parts_table(experiment.reading), end="\n\n", flush=True)
    with progress_bar() as progress:
        result = run_experiment(
            experiment,
            codebook,
            settings,
            arguments.out,
            workers=arguments.workers,
            scheduler=arguments.scheduler,
            cells=arguments.cells,
            overwrite=arguments.overwrite,
            input_path=path,
            progress=progress,
        )
    _print_summary(result, arguments.out)
    if result.failed:
        fields_named = named_fields(result.failed, experiment.field_names)
        raise InputError(f"{fields_named} could not be decoded; mend the cause and repeat the command.")
    return _FAILED if arguments.strict and result.verdict == "fail" else 0


def _print_summary(result: "Result", out: Path) -> None:
    if result.verdict:
        print(announced(result.verdict))
    for note in result.notes:
        print(f"Note: {note}")
    if result.reused:
        print(f"Kept {counted(result.reused, 'field')} decoded earlier, and rewrote the tables for q {result.q:g}.")
    print(result.headline())
    print(f"The results are in {out}; open {result.report.name} there to check the run.", flush=True)
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
