import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import napari_mfish
from napari_mfish._io.tables.codebooks import read_codebook


@pytest.mark.parametrize(
    ("flags", "tpr", "fdr", "rejected", "never_called"),
    [
        (["--decoder", "moffitt"], 0.79254, 0.16585, 0.18116, 0),
        ([], 0.80366, 0.16110, 0, 0),
        (["--q", 0.5], 0.75744, 0.10151, 0.06312, 0),
        (["--q", 0.7], 0.69373, 0.05624, 0.12756, 0),
        (["--q", 0.9, "--backend", "cpu"], 0.56508, 0.02129, 0.22810, 2),
    ],
)
def test_reference_values_of_the_u2os_panel(shared, command, flags, tpr, fdr, rejected, never_called):
    folder = shared / "data" / "u2os-panel"
    files = ["--codebook", folder / "codebook.csv", "--prior", folder / "fpkm.csv"]
    found = json.loads(command("evaluate", *files, "--false-alarm", 0.046, "--fallout", 0.102, "--json", *flags))
    assert [found["mean_tpr"], found["mean_fdr"], found["reject_rate"]] == pytest.approx([tpr, fdr, rejected], abs=6e-6)
    assert len(found["genes"]) == 130 and found["exact"]
    assert found["never_called"] == sum(gene["fdr"] is None for gene in found["genes"]) == never_called


def test_the_json_keeps_what_its_first_version_had(small, command):
    kept = json.loads((Path(__file__).parents[1] / "data" / "evaluation-v1.json").read_text())
    found = json.loads(command("evaluate", *small.flags, "--json"))
    assert kept.keys() <= found.keys() and kept["genes"][0].keys() <= found["genes"][0].keys()
    assert found["format_version"] == kept["format_version"]


def test_python_and_the_command_agree_on_rates_for_each_bit(small, command):
    fallout = np.linspace(0.05, 0.3, 10)
    found = json.loads(command("evaluate", *small.flags, "--fallout", ",".join(map(str, fallout)), "--json"))
    prediction = napari_mfish.evaluate_codebook(small.codebook, small.prior, false_alarm=0.046, fallout=fallout)
    genes = prediction.genes()
    assert prediction.summary.items() <= found.items()
    assert found["fallout"] == pytest.approx(fallout, rel=1e-5)
    assert tuple(genes["name"]) == small.book.names[:27]
    np.testing.assert_allclose(np.diag(prediction.confusion())[:27], genes["tpr"])
    owners = prediction.voronoi().set_index("read")["name"]
    assert owners["".join(map(str, small.book.words[7].astype(int)))] == small.book.names[7]


def test_a_sample_states_its_error(small, command):
    assert "±" not in command("evaluate", *small.flags)
    assert "sampled reads; ± is one standard error" in command("evaluate", *small.flags, "--samples", 3000)


def test_a_threshold_that_rejects_everything_still_gives_json(small, command):
    found = json.loads(command("evaluate", *small.flags, "--q", 1, "--json"))
    assert (found["mean_fdr"], found["mean_tpr"], found["reject_rate"], found["never_called"]) == (None, 0, 1, 27)


def test_the_report_holds_the_tables_and_the_papers_analyses(small, command, tmp_path):
    folder = tmp_path / "report"
    command("evaluate", *small.flags, "--report", folder, "--analyses", "--assignments", 3)
    genes = pd.read_csv(folder / "genes.csv", keep_default_na=False)
    assert list(genes["name"][:2]) == ["'=1+1", "NA"]
    assert genes["fdr"].mean() == pytest.approx(json.loads((folder / "evaluation.json").read_text())["mean_fdr"], 1e-4)
    confusion = pd.read_csv(folder / "confusion.csv", index_col=0, keep_default_na=False)
    assert confusion.index[0] == confusion.columns[0] == "'=1+1"
    np.testing.assert_allclose(confusion.sum(axis=1), 1, atol=1e-4)
    assert len(pd.read_csv(folder / "voronoi.csv")) == 1024
    plots = {path.stem for path in (folder / "plots").glob("*.png")}
    assert {"prior", "mle-inside", "map-outside", "sweep-mle", "sweep-map", "thresholds", "confusion"} <= plots


def test_a_run_supplies_what_is_left_out_and_bits_join_by_name(run_folder, command, tmp_path):
    result = napari_mfish.open_result(run_folder)
    whole = json.loads(command("evaluate", "--from-run", run_folder, "--json"))
    assert whole["fallout"] == pytest.approx(result.model.mixture.fallout, rel=1e-5)

    table = pd.read_csv(run_folder.parent / "images" / "codebook.csv")
    table[["name", "id", *table.columns[:1:-1]]].to_csv(tmp_path / "reversed.csv", index=False)
    assert read_codebook(tmp_path / "reversed.csv").bit_names == result.codebook.bit_names[::-1]
    turned = json.loads(
        command("evaluate", "--from-run", run_folder, "--codebook", tmp_path / "reversed.csv", "--json")
    )
    assert turned["fallout"] == whole["fallout"][::-1]
    assert turned["mean_fdr"] == pytest.approx(whole["mean_fdr"], rel=1e-4)


def test_a_run_of_another_length_is_refused(run_folder, small, command):
    error = command("evaluate", *small.flags[:4], "--from-run", run_folder, status=2)
    assert "fitted on 16 bits and this code has 10" in error


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--false-alarm", 4.6], "false-alarm rate is 4.6; give a probability from 0 to 1"),
        (["--fallout", -0.1], "fallout rate is -0.1"),
        (["--fallout", "nan"], "fallout rate is nan"),
        (["--fallout", "10%"], "fallout rate is '10%'"),
        (["--fallout", "0,102"], "2 fallout rates for 10 bits"),
        (["--q", 1.5], "q is 1.5"),
        (["--analyses"], "give a folder for them with --report"),
    ],
)
def test_bad_options_are_named(small, command, flags, message):
    assert message in command("evaluate", *small.flags, *flags, status=2)


@pytest.mark.parametrize(
    ("file", "spoil", "message"),
    [
        ("prior", lambda lines: lines[:-2], "no abundance for Gene20 (codeword 26) and Gene21 (codeword 27)"),
        ("prior", lambda lines: [*lines[:-1], "Gene21,,-3"], "negative abundance to Gene21 (row 28)"),
        ("prior", lambda lines: [lines[0], *(line.rpartition(",")[0] + ",0" for line in lines[1:])], "of zero"),
        ("codebook", lambda lines: [*lines, lines[-1].replace("Blank-3", "Twin")], "(row 31) and Twin (row 32)"),
    ],
)
def test_bad_rows_are_named(small, command, file, spoil, message):
    path = getattr(small, file)
    path.write_text("\n".join(spoil(path.read_text().splitlines())))
    assert message in command("evaluate", *small.flags, status=2)


def test_a_missing_input_is_named(small, command):
    assert "The fallout rate is missing" in command("evaluate", *small.flags[:6], status=2)
