"""Print how the images of an input are read, without decoding them.

It takes the same options about the input as decode, which reads the images in the same way.
"""

import argparse

from napari_mfish._cli.options import add_input, add_input_options
from napari_mfish._cli.reading_tables import fields_line, images_table, parts_table
from napari_mfish._core.reading import Reading, UnclearLayout
from napari_mfish._io.wording import as_flags, counted


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_input(parser)
    add_input_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from napari_mfish._io.layouts.experiments import open_experiment
    from napari_mfish._io.tables.codebooks import read_codebook
    from napari_mfish._pipeline.request import requested_settings

    settings = requested_settings(arguments.settings, vars(arguments))
    codebook = read_codebook(arguments.codebook.expanduser()) if arguments.codebook else None
    try:
        experiment, codebook = open_experiment(arguments.input.expanduser(), codebook, settings.input)
    except UnclearLayout as error:
        if error.reading:
            _print_reading(error.reading)
        raise
    reading = experiment.reading or Reading(f"Read as a table of spots in {counted(len(experiment.origins), 'field')}.")
    _print_reading(reading)
    print(fields_line(experiment))
    for note in (*experiment.notes, *codebook.notes):
        if note != reading.sentence:
            print(f"Note: {note}")
    return 0


def _print_reading(reading: Reading) -> None:
    print(reading.sentence, end="\n\n")
    if reading.parts:
        print(parts_table(reading))
        print(f"As an option: {as_flags({'pattern': reading.pattern})}", end="\n\n")
    if reading.images:
        print(images_table(reading), end="\n\n", flush=True)
