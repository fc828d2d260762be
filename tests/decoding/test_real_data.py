import importlib
import sys
from dataclasses import replace

import pandas as pd
import pytest
from scipy.spatial import KDTree

import napari_mfish


def test_real_merfish_gives_many_genes_and_few_blanks(shared):
    folder = shared / "data" / "merfish-crop"
    result = napari_mfish.decode(folder, folder / "test_codebook.csv")
    blank = result.transcripts()["gene"].str.lower().str.contains("blank")
    assert (~blank).sum() >= 90
    assert blank.sum() <= (~blank).sum() / 10
    assert not result.warnings


def test_real_in_situ_sequencing_is_led_by_its_known_genes(shared):
    result = napari_mfish.decode(shared / "data" / "iss-spacetx" / "experiment.json")
    counts = result.transcripts()["gene"].value_counts()
    assert counts.sum() >= 430
    assert set(counts.index[:4]) == {"ACTB", "CTSL2", "GAPDH", "HER2"}
    assert not result.warnings


@pytest.mark.parametrize(
    ("name", "changes", "least_f1"),
    [
        ("typical", {}, 0.92),
        ("dim", {}, 0.80),
        ("sticky", {}, 0.82),
        ("typical", {"sigma": 2.5, "density": 0.004}, 0.92),
    ],
    ids=["typical", "dim", "sticky", "wide spots are not split"],
)
def test_benchmark_scenes(shared, tmp_path, monkeypatch, name, changes, least_f1):
    monkeypatch.syspath_prepend(shared / "bench")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    maker, scorer = map(importlib.import_module, ("make_scene", "score"))
    scene = tmp_path / "scene"
    maker.write_scene(scene, replace(maker.SCENES[name], **changes), 512, 1, 7, maker.u2os_panel())
    result = napari_mfish.decode(scene, scene / "codebook.csv", out=tmp_path / "out")
    score = scorer.score(scene, result.transcripts().astype({"gene": str}))
    assert score["f1"] >= least_f1
    assert score["calibration_error"] <= 0.03
    assert not result.warnings


def test_a_real_slide_with_a_turned_round_gives_each_cell_its_own_barcode(shared):
    folder = shared / "data" / "iss-actb"
    order = [4 * index + colour for index in range(4) for colour in (3, 1, 2, 0)]
    result = napari_mfish.decode(folder / "images", folder / "codebook.csv", settings={"input": {"bit_order": order}})
    ours, theirs = result.transcripts().astype({"gene": str}), pd.read_csv(folder / "authors_calls.csv")
    around = theirs.gene.to_numpy()[KDTree(theirs[["x", "y"]]).query(ours[["x", "y"]], 7)[1]]
    assert ((around == ours.gene.to_numpy()[:, None]).mean(axis=1) < 0.5).mean() <= 0.03
    distance, nearest = KDTree(ours[["x", "y"]]).query(theirs[["x", "y"]])
    assert ((distance < 4) & (ours.gene.to_numpy()[nearest] == theirs.gene)).mean() >= 0.97
    rotations = [abs(each.rotation) for each in result.tissue.corrections[0].rounds]
    assert rotations == pytest.approx([0, 0.6, 0.19, 0], abs=0.06)


@pytest.mark.parametrize(
    ("name", "least_f1"),
    [
        pytest.param("calm", 0.955, marks=pytest.mark.thorough),
        pytest.param("turned", 0.95, marks=pytest.mark.thorough),
        ("warped", 0.93),
        ("stained", 0.92),
        ("aged", 0.92),
    ],
)
def test_benchmark_tissues(shared, tmp_path, monkeypatch, name, least_f1):
    monkeypatch.syspath_prepend(shared / "bench")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    maker, scorer = map(importlib.import_module, ("make_tissue", "score_tissue"))
    maker.write_tissue(tmp_path, maker.TISSUES[name], 512, 21, maker.u2os_panel())
    score = scorer.score(tmp_path, napari_mfish.decode(tmp_path).transcripts().astype({"gene": str}))
    assert score["f1"] >= least_f1
    assert score["calibration_error"] <= 0.04


@pytest.mark.thorough
def test_real_dyes_in_the_alphabets_order_are_offered_their_bases_by_name(shared):
    folder = shared / "data" / "iss-actb"
    result = napari_mfish.decode(folder / "images", folder / "codebook.csv")
    assert result.verdict == "fail"
    assert "--channels A=Y5,C=TXR,G=Y3,T=FAM" in result.warnings[0]
