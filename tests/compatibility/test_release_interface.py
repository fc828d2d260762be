"""A program written against the first release, commit 378ff9f, still runs.

The tables record that release's interface. The product may add to it, but no entry here may be changed or removed.
Its result folders are tested in tests/results.
"""

import argparse
import inspect
import json
import pkgutil
from importlib.resources import files
from pathlib import Path

import pytest
from npe2 import PluginManifest

import napari_mfish
from napari_mfish._cli.main import main
from napari_mfish._io.settings_file import read_settings, settings_to_dict

REQUIRED = inspect.Parameter.empty

# Python. Each parameter has its default. The "positional" ones are in order, and may be given by name too.

NAMES = ("InputError", "Result", "build_codebook", "decode", "evaluate_codebook", "open_result", "optimize_codebook")

CHANNEL = {"false_alarm": None, "fallout": None, "from_run": None}
SEARCH = {"seconds": 30.0, "steps": 0, "tpr_weight": 0.0, "seed": 0}
FUNCTIONS = {
    "decode": {
        "positional": {"images": REQUIRED, "codebook": None},
        "keyword": {
            "out": None,
            "settings": None,
            "decoder": None,
            "q": None,
            "target_fdr": None,
            "prior": None,
            "cells": None,
            "workers": None,
            "scheduler": None,
            "overwrite": False,
            "progress": None,
        },
    },
    "open_result": {"positional": {"folder": REQUIRED}},
    "evaluate_codebook": {
        "positional": {"codebook": None, "prior": None},
        "keyword": {**CHANNEL, "decoder": "map", "q": 0.0, "samples": 0, "seed": 0, "backend": "auto"},
    },
    "optimize_codebook": {
        "positional": {"codebook": None, "prior": None},
        "keyword": {**CHANNEL, **SEARCH, "pin": (), "method": "anneal"},
    },
    "build_codebook": {
        "positional": {"genes": REQUIRED},
        "keyword": {**CHANNEL, **SEARCH, "bits": 0, "weight": 4, "distance": 4, "blanks": 0, "readouts": ()},
    },
}

RESULT_ATTRIBUTES = {"summary": dict, "warnings": tuple, "q": float, "folder": Path, "fovs": tuple, "failed": dict}
RESULT_METHODS = {
    "transcripts": {"positional": {"q": None}},
    "cell_by_gene": {"positional": {"q": None}},
    "with_cells": {"positional": {"cells": REQUIRED}},
    "export": {"positional": {"path": REQUIRED, "format": None}, "keyword": {"q": None}},
}
RESULT_SUMMARY = {
    "q", "fields", "gene_calls", "blank_calls", "genes_detected", "expected_fdr", "blank_rate",
    "calls_dropped_in_overlaps", "not_available",
}  # fmt: skip
TRANSCRIPT_COLUMNS = {"fov", "x", "y", "z", "global_x", "global_y", "global_z", "gene", "posterior"}

PREDICTION_SUMMARY = {
    "format_version", "mean_fdr", "mean_tpr", "rare_fdr", "rare_tpr", "reject_rate", "never_called", "exact", "reads",
    "standard_errors", "decoder", "q", "false_alarm", "fallout", "backend",
}  # fmt: skip
GENE_COLUMNS = {"name", "id", "prior", "tpr", "fdr", "reject_rate", "tpr_error", "fdr_error"}

# The command line. "arguments" is the shortest command that is accepted. Each of "options" takes one value and has its
# default, where None leaves the matter to the settings. "switches" take no value.

BACKENDS = ("auto", "cpu", "cuda")
CHANNEL_OPTIONS = {"--false-alarm": None, "--fallout": None, "--from-run": None}
SEARCH_OPTIONS = {
    "--out": REQUIRED,
    "--report": None,
    "--method": "anneal",
    "--seconds": 30.0,
    "--tpr-weight": 0.0,
    "--seed": 0,
    "--steps": 0,
    "--population": 50,
}
COMMANDS = {
    "demo": {"arguments": [], "options": {"--out": None}},
    "decode": {
        "arguments": ["INPUT", "--out", "DIR"],
        "options": {
            "--codebook": None,
            "--out": REQUIRED,
            "--settings": None,
            "--decoder": None,
            "--q": None,
            "--target-fdr": None,
            "--prior": None,
            "--cells": None,
            "--backend": None,
            "--workers": None,
            "--scheduler": None,
            "--bit-order": None,
            "--axes": None,
            "--colours-per-round": None,
            "--microns-per-pixel": None,
            "--data-organization": None,
            "--positions": None,
            "--microscope": None,
        },
        "switches": ["--overwrite"],
        "choices": {"--decoder": ("soft", "map", "mle", "moffitt"), "--backend": BACKENDS},
    },
    "export": {
        "arguments": ["DIR", "--out", "FILE"],
        "options": {"--out": REQUIRED, "--format": None, "--q": None, "--target-fdr": None, "--cells": None},
        "switches": ["--overwrite"],
    },
    "evaluate": {
        "arguments": [],
        "options": {
            **CHANNEL_OPTIONS,
            "--codebook": None,
            "--prior": None,
            "--report": None,
            "--decoder": "map",
            "--q": 0.0,
            "--samples": 0,
            "--assignments": 40,
            "--seed": 0,
            "--backend": "auto",
        },
        "switches": ["--json", "--analyses"],
        "choices": {"--decoder": ("map", "mle", "moffitt"), "--backend": BACKENDS},
    },
    "optimize": {
        "arguments": ["--out", "FILE"],
        "options": {**CHANNEL_OPTIONS, **SEARCH_OPTIONS, "--codebook": None, "--prior": None, "--pin": []},
        "choices": {"--method": ("anneal", "evolve")},
    },
    "build": {
        "arguments": ["--genes", "FILE", "--out", "FILE"],
        "options": {
            **CHANNEL_OPTIONS,
            **SEARCH_OPTIONS,
            "--genes": REQUIRED,
            "--bits": 0,
            "--weight": 4,
            "--distance": 4,
            "--blanks": 0,
            "--readouts": (),
        },
        "choices": {"--method": ("anneal", "evolve")},
    },
}

# napari.

COMMAND_IDS = (
    "napari-mfish.workbench",
    "napari-mfish.experiment",
    "napari-mfish.designer",
    "napari-mfish.read_experiment",
    "napari-mfish.read_result",
    "napari-mfish.sample",
)
WIDGET_NAMES = {"Workbench", "Whole experiment", "Codebook designer"}
SAMPLE_KEY = "merfish"

# Settings. Every key has a value other than its default, so that one which is ignored shows.

SETTINGS = {
    "input": {
        "bit_order": [1, 0, 2],
        "axes": "BZYX",
        "colours_per_round": [2, 1],
        "microns_per_pixel": 0.2,
        "data_organization": "organization.csv",
        "positions": "positions.csv",
        "microscope": "microscope.json",
    },
    "registration": {"reference": "beads", "max_shift": 40},
    "detection": {
        "threshold": 3.0,
        "spot_width": 1.5,
        "isolation": 4.0,
        "density": 9.0,
        "symmetry": 0.4,
        "correlation": 0.6,
    },
    "decoding": {"decoder": "map", "prior": "uniform", "q": 0.8, "target_fdr": 0.05},
    "exclusions": [{"fov": 2, "width": 64, "edges": [10, 20]}],
    "backend": "cpu",
}
SETTING_CHOICES = [
    *({"registration": {"reference": name}} for name in ("auto", "beads", "stain", "spots", "none")),
    *({"decoding": {"decoder": name}} for name in ("soft", "map", "mle", "moffitt")),
    *({"backend": name} for name in BACKENDS),
]


def assert_still_accepts(function, released):
    signature = inspect.signature(function)
    positional = released["positional"]
    defaults = positional | released.get("keyword", {})

    assert list(signature.parameters)[: len(positional)] == list(positional)
    signature.bind(*positional.values(), **released.get("keyword", {}))  # by position
    signature.bind(**defaults)  # by name
    signature.bind(**{name: None for name, default in defaults.items() if default is REQUIRED})  # nothing new is needed
    for name, default in defaults.items():
        if default is not REQUIRED:
            assert signature.parameters[name].default == default, name


def test_the_names_are_still_public():
    assert set(NAMES) <= set(napari_mfish.__all__)
    assert issubclass(napari_mfish.InputError, Exception)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_keeps_its_parameters(name):
    assert_still_accepts(getattr(napari_mfish, name), FUNCTIONS[name])


def test_a_result_keeps_its_members(run_folder):
    result = napari_mfish.open_result(run_folder)
    assert isinstance(result, napari_mfish.Result)
    for name, kind in RESULT_ATTRIBUTES.items():
        assert isinstance(getattr(result, name), kind), name
    for name, released in RESULT_METHODS.items():
        assert_still_accepts(getattr(result, name), released)
    assert set(result.summary) >= RESULT_SUMMARY
    assert set(result.transcripts().columns) >= TRANSCRIPT_COLUMNS


def assert_is_prediction(prediction):
    assert set(prediction.summary) >= PREDICTION_SUMMARY
    assert set(prediction.genes().columns) >= GENE_COLUMNS
    confusion = prediction.confusion()
    assert list(confusion.index) == list(confusion.columns)
    assert set(prediction.voronoi().columns) >= {"read", "name"}


def test_what_the_designer_returns_keeps_its_members(small, tmp_path):
    rates = {"false_alarm": 0.046, "fallout": 0.102}
    assert_is_prediction(napari_mfish.evaluate_codebook(small.codebook, small.prior, **rates))
    searches = {
        "optimized.csv": napari_mfish.optimize_codebook(small.codebook, small.prior, **rates, steps=10),
        "built.csv": napari_mfish.build_codebook(small.prior, steps=10),
    }
    for name, search in searches.items():
        assert_is_prediction(search.before)
        assert_is_prediction(search.after)
        assert search.stopped is False
        search.save(path=tmp_path / name)
        assert (tmp_path / name).is_file()


@pytest.fixture
def parser_of(monkeypatch):
    """Gives the parser of a command, by catching it as it is about to print its help."""

    def catch(command):
        parsers = []
        monkeypatch.setattr(argparse.ArgumentParser, "print_help", lambda parser: parsers.append(parser))
        with pytest.raises(SystemExit):
            main([command, "--help"])
        (parser,) = parsers
        return parser

    return catch


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_flags(parser_of, name):
    released = COMMANDS[name]
    parser = parser_of(name)
    parser.parse_args(released["arguments"])  # exits if anything new is needed

    actions = {flag: action for action in parser._actions for flag in action.option_strings}
    for flag, default in released["options"].items():
        assert actions[flag].nargs is None, flag  # argparse's way to say "one value"
        if default is not REQUIRED:
            assert actions[flag].default == default, flag
    for flag in released.get("switches", ()):
        assert actions[flag].nargs == 0, flag
    for flag, choices in released.get("choices", {}).items():
        assert set(choices) <= set(actions[flag].choices), flag


def test_the_version_can_be_asked_for(capsys):
    with pytest.raises(SystemExit) as ending:
        main(["--version"])
    assert ending.value.code == 0
    assert capsys.readouterr().out.startswith("napari-mfish ")


@pytest.fixture(scope="module")
def contributions():
    return PluginManifest.from_file(str(files("napari_mfish") / "napari.yaml")).contributions


@pytest.mark.parametrize("command_id", COMMAND_IDS)
def test_a_command_of_the_manifest_can_be_imported(contributions, command_id):
    python_names = {command.id: command.python_name for command in contributions.commands}
    assert callable(pkgutil.resolve_name(python_names[command_id]))


def test_the_docks_and_the_sample_keep_the_names_that_napari_opens_them_by(contributions):
    assert {widget.display_name for widget in contributions.widgets} >= WIDGET_NAMES
    assert SAMPLE_KEY in [sample.key for sample in contributions.sample_data]


@pytest.mark.parametrize("saved", [SETTINGS, *SETTING_CHOICES])
def test_settings_are_read_as_they_were_saved(saved, tmp_path):
    path = tmp_path / "settings.json"
    path.write_text(json.dumps({"version": 1, **saved}))
    read = settings_to_dict(read_settings(path))
    for key, value in saved.items():
        if isinstance(value, dict):
            assert read[key].items() >= value.items()
        else:
            assert read[key] == value
