import json

import numpy as np
import pandas as pd
import pytest

import napari_mfish
from napari_mfish._design.codes.construction import minimum_distance
from napari_mfish._io.tables.codebooks import read_codebook


def mean_fdr(codebook, prior):
    return napari_mfish.evaluate_codebook(codebook, prior, false_alarm=0.046, fallout=0.102).summary["mean_fdr"]


def test_the_u2os_panel_passes_the_papers_gain(shared, command, tmp_path):
    folder = shared / "data" / "u2os-panel"
    out = tmp_path / "new.csv"
    files = ["--codebook", folder / "codebook.csv", "--prior", folder / "fpkm.csv"]
    command("optimize", *files, "--false-alarm", 0.046, "--fallout", 0.102, "--out", out, "--steps", 60_000)
    assert mean_fdr(out, folder / "fpkm.csv") < 0.75 * 0.167


@pytest.mark.parametrize("search", [["--seconds", 0.3], ["--method", "evolve", "--steps", 20]])
def test_only_the_assignment_changes(small, command, tmp_path, search):
    out = tmp_path / "new" / "codebook.csv"
    printed = command("optimize", *small.flags, "--out", out, "--pin", "Gene3, NA", "--pin", "x, y", *search)

    old = small.book
    new = read_codebook(out)
    assert out.read_text().startswith("name,id,RS0,RS1,")
    assert (new.names, new.ids, new.bit_names) == (old.names, old.ids, old.bit_names)
    np.testing.assert_array_equal(np.unique(new.words, axis=0), np.unique(old.words, axis=0))
    pinned = [old.names.index(name) for name in ("Gene3", "NA", "x, y")]
    np.testing.assert_array_equal(new.words[pinned], old.words[pinned])
    before = mean_fdr(small.codebook, small.prior)
    after = mean_fdr(out, small.prior)
    assert after < before
    assert f"Mean FDR {before:.4f} {after:.4f}" in " ".join(printed.split())


def test_the_report_follows_the_generations(small, command, tmp_path):
    report = tmp_path / "report"
    search = ["--method", "evolve", "--steps", 12, "--report", report]
    command("optimize", *small.flags, "--out", tmp_path / "new.csv", *search)
    record = json.loads((report / "optimization.json").read_text())
    assert [step["steps"] for step in record["history"]] == list(range(13))
    assert record["history"][-1]["mean_fdr"] < record["history"][0]["mean_fdr"]
    changes = pd.read_csv(report / "changes.csv")
    assert changes["tpr_after"].mean() == pytest.approx(record["after"]["mean_tpr"], abs=1e-5)
    assert list(pd.read_csv(report / "plots" / "chi.csv")["chi"]) == pytest.approx(
        [s["chi"] for s in record["history"]]
    )


@pytest.mark.parametrize("rates", [(0, 0), (0.5, 0.5)])
def test_a_channel_that_leaves_nothing_to_gain_does_no_harm(small, rates):
    channel = dict(zip(("false_alarm", "fallout"), rates, strict=True))
    found = napari_mfish.optimize_codebook(small.codebook, small.prior, **channel, steps=500)
    assert found.after.summary["mean_fdr"] == pytest.approx(found.before.summary["mean_fdr"], abs=1e-9)


def test_with_every_word_pinned_nothing_moves(small, tmp_path):
    found = napari_mfish.optimize_codebook(
        small.codebook, small.prior, false_alarm=0.05, fallout=0.1, pin=small.book.names
    )
    found.save(tmp_path / "same.csv")
    assert (tmp_path / "same.csv").read_text() == small.codebook.read_text()


def test_mistakes_are_found_before_the_search(small, command, tmp_path):
    def error(*flags):
        return command("optimize", *small.flags, "--seconds", 3600, *flags, status=2)

    assert "is one of the inputs" in error("--out", small.codebook)
    assert "is a folder" in error("--out", tmp_path)
    assert "cannot be written" in error("--out", small.prior / "new.csv")
    assert "no 'Gene99' to pin" in error("--out", tmp_path / "new.csv", "--pin", "Gene1,Gene99")
    assert "seconds is -1" in error("--out", tmp_path / "new.csv", "--seconds", -1)


def test_building_takes_the_fewest_bits_and_fills_up_with_blanks(small, command, tmp_path):
    out = tmp_path / "built.csv"
    printed = command("build", "--genes", small.prior, "--blanks", 10, "--out", out, "--steps", 5000)
    built = read_codebook(out)
    assert "51 words of 12 bits and weight 4, with a verified distance of 4." in printed
    assert (built.names[:27], built.ids[:27]) == (small.book.names[:27], small.book.ids[:27])
    assert built.is_blank.sum() == 24 and minimum_distance(built.words) == 4


def test_a_built_codebook_beats_its_random_start(small, tmp_path):
    readouts = [f"R{bit}" for bit in range(11)]
    found = napari_mfish.build_codebook(small.prior, weight=5, readouts=readouts, steps=5000)
    found.save(tmp_path / "built.csv")
    built = read_codebook(tmp_path / "built.csv")
    assert list(built.bit_names) == readouts and set(built.words.sum(axis=1)) == {5}
    after = mean_fdr(tmp_path / "built.csv", small.prior)
    assert after == found.after.summary["mean_fdr"] < 0.9 * found.before.summary["mean_fdr"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--bits", 8], "8 bits give 14 words of weight 4 and distance 4, too few for 27 genes; 10 bits would do"),
        (["--distance", 10], "differ in at most 8 bits"),
        (["--bits", 3], "A word of 3 bits cannot light 4"),
        (["--bits", 10, "--readouts", "a,b"], "needs 10 readout names"),
        (["--weight", 2, "--blanks", 500], "No code of weight 2 and distance 4 was found"),
    ],
)
def test_a_code_that_cannot_be_built_says_what_would_do(small, command, tmp_path, flags, message):
    assert message in command("build", "--genes", small.prior, "--out", tmp_path / "built.csv", *flags, status=2)


def test_stains_keep_their_rows_and_columns(small, command, tmp_path):
    header, *rows = small.codebook.read_text().splitlines()
    stain = "Snap25,ENST9," + "0," * 10 + "1"
    small.codebook.write_text("\n".join([f"{header},RS10", *(f"{row},0" for row in rows), stain]))
    command("optimize", *small.flags, "--out", tmp_path / "new.csv", "--steps", 500)
    written = (tmp_path / "new.csv").read_text().splitlines()
    assert (written[0], written[-1], len(written)) == (f"{header},RS10", stain, 32)
