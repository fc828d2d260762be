import json
import os
import re
import socket
import subprocess
import sys
from dataclasses import fields
from itertools import product

import numpy as np
import pandas as pd
import pytest
import tifffile

from napari_mfish._cli.main import COMMANDS, main
from napari_mfish._core.settings import InputSettings
from napari_mfish._pipeline import cluster
from napari_mfish._pipeline.request import requested_settings
from napari_mfish._results.export import FORMATS


def printed_by_a_process(words):
    """On a terminal that shows only ASCII. The last line lists the modules that were loaded."""
    code = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
        "from napari_mfish._cli.main import main; sys.exit(main())"
    )
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    return subprocess.check_output([sys.executable, "-c", code, *words], env=environment, text=True)


def modules_in(printed):
    return set(printed.splitlines()[-1].split())


@pytest.fixture(scope="module")
def printed_by_decode(arguments, pair_files, tmp_path_factory):
    return printed_by_a_process(arguments(tmp_path_factory.mktemp("process") / "résultats", images=pair_files))


def test_help_loads_no_slow_library():
    assert not {"scipy", "numba", "pandas", "qtpy"} & modules_in(printed_by_a_process(["--help"]))


def test_decode_loads_nothing_that_it_does_not_need(printed_by_decode):
    unneeded = {"qtpy", "napari", "pyqtgraph", "distributed", "anndata"}
    assert not unneeded & modules_in(printed_by_decode)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    text = capsys.readouterr().out
    expected = {"decode": [f"--{spec.name.replace('_', '-')}" for spec in fields(InputSettings)], "export": FORMATS}
    assert all(word in re.sub(r"-\n\s+", "-", text) for word in expected.get(command, [command]))


def test_options_outrank_the_settings_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved = {"decoding": {"decoder": "map", "target_fdr": 0.1}, "detection": {"threshold": 3}}
    (tmp_path / "s.json").write_text(json.dumps(saved))
    settings = requested_settings("s.json", {"q": 0.8, "decoder": None, "prior": "p.csv", "colours_per_round": (2,)})
    assert (settings.decoding.decoder, settings.decoding.q, settings.decoding.target_fdr) == ("map", 0.8, 0)
    assert (settings.detection.threshold, settings.input.colours_per_round) == (3, (2,))
    assert settings.decoding.prior == str(tmp_path / "p.csv")


def test_a_run_file_repeats_its_run(arguments, pair_files, tmp_path, contents):
    options = ("--decoder", "moffitt", "--q", 0.2, "--prior", "uniform")
    assert main(arguments(tmp_path / "a", *options, images=pair_files)) == 0
    assert main(arguments(tmp_path / "b", "--settings", tmp_path / "a" / "run.json", images=pair_files)) == 0
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.fixture
def decode_stack(grid_files, tmp_path):
    def decode(*options):
        words = ("decode", tmp_path / "stack.tif", "--codebook", grid_files / "codebook.csv", "--out", tmp_path / "out")
        return main([str(word) for word in (*words, *options)])

    return decode


@pytest.mark.parametrize(
    ("planes", "keep", "options", "words"),
    [
        (0, 1, (), "stack.tif"),
        (15, 1, (), "15"),
        (16, 0.5, (), "stack.tif"),
        (16, 1, ("--q", 2), "from 0 to 1"),
        (16, 1, ("--workers", 0), "from 1 up"),
        (16, 1, ("--cells", "none.tif"), "none.tif"),
        (16, 1, ("--settings", "none.json"), "none.json"),
        (16, 1, ("--out", __file__), "choose another folder"),
    ],
)
def test_bad_input_gets_one_sentence_and_does_not_block_the_next_try(
    decode_stack, grid, tmp_path, capsys, planes, keep, options, words
):
    path = tmp_path / "stack.tif"
    stack = np.array([image[0] for image in grid.experiment.load(0).images])
    if planes:
        tifffile.imwrite(path, stack[:planes])
        path.write_bytes(path.read_bytes()[: int(keep * path.stat().st_size)])
    assert decode_stack(*options) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message
    tifffile.imwrite(path, stack)
    assert decode_stack() == 0


def test_no_spots_give_an_empty_table_and_a_hint(decode_stack, tmp_path, capsys):
    tifffile.imwrite(tmp_path / "stack.tif", np.zeros((16, 48, 64), dtype=np.uint16))
    assert decode_stack() == 0
    assert "threshold" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "out" / "transcripts.csv").shape == (0, 9)
    summary = json.loads((tmp_path / "out" / "run.json").read_text(), parse_constant=pytest.fail)["summary"]
    assert summary["expected_fdr"] is None
    assert summary["not_available"]["expected_fdr"] == "no gene was called"


def test_a_scheduler_that_does_not_answer_is_explained(arguments, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        assert main(arguments(tmp_path, "--scheduler", f"tcp://127.0.0.1:{unused.getsockname()[1]}")) == 2
    assert "No Dask scheduler answers" in capsys.readouterr().err


def test_export_takes_a_new_q_target_and_cells_and_leaves_the_result_alone(true_result, grid_files, tmp_path, contents):
    before = contents(true_result.folder)
    path = tmp_path / "t.parquet"

    def export(*options):
        return main([str(word) for word in ("export", true_result.folder, "--out", path, *options)])

    assert export("--q", 0.9, "--cells", grid_files / "cells") == 0
    assert export("--target-fdr", 0.1) == 2
    assert export("--target-fdr", 1e-9, "--overwrite") == 2
    assert len(pd.read_parquet(path)["cell_id"]) == len(true_result.transcripts(q=0.9))
    assert export("--target-fdr", 0.1, "--overwrite") == 0
    assert 1 - pd.read_parquet(path)["posterior"].mean() == pytest.approx(0.1, abs=0.005)
    assert contents(true_result.folder) == before


def test_the_real_crop_decodes_with_no_other_setting(shared, tmp_path):
    crop = shared / "data" / "merfish-crop"
    assert main(["decode", str(crop), "--codebook", str(crop / "test_codebook.csv"), "--out", str(tmp_path)]) == 0
    blank = pd.read_csv(tmp_path / "transcripts.csv")["gene"].str.contains("blank", case=False)
    assert (~blank).sum() >= max(50, 5 * blank.sum())


def test_a_name_that_the_terminal_cannot_show_does_not_fail_the_run(printed_by_decode):
    assert r"r\xe9sultats" in printed_by_decode


def test_layout_prints_the_reading_and_how_far_it_got_when_it_refuses(tmp_path, capsys):
    (tmp_path / "codebook.csv").write_text("gene,barcode\nX,AC\nY,GT\n")
    for well, round_, dye in product(("B2", "B3"), (1, 2), ("Cy3", "Cy5", "DAPI", "FAM", "TXR")):
        tifffile.imwrite(tmp_path / f"{well}_cycle{round_}_{dye}.tif", np.zeros((6, 8), np.uint16))
    assert main(["layout", str(tmp_path), "--channels", "A=FAM,C=Cy5,G=TXR,T=Cy3"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert " ".join(rows[0]) == "Read as 2 fields of 2 rounds, each of 4 colours in 1 z plane, with DAPI as a stain."
    assert ["cycle1", "and", "cycle2", "2", "round", "follows", '"cycle"'] in rows
    assert rows[rows.index(["Round", "\\", "channel", "Cy3", "Cy5", "FAM", "TXR", "DAPI"]) + 1] == [*"1TCAG", "stain"]
    assert ["Fields:", "2", "(B2)", "and", "3", "(B3);"] in [row[:6] for row in rows]

    assert main(["layout", str(tmp_path), "--rounds", "2"]) == 2
    printed = capsys.readouterr()
    assert "undecided" in printed.out
    assert "8 bits" in printed.err
