import importlib
import sys
from dataclasses import replace

import pytest

import napari_mfish


def test_real_merfish_gives_many_genes_and_few_blanks(shared):
    folder = shared / "data" / "merfish-crop"
    result = napari_mfish.decode(folder, folder / "test_codebook.csv")
    blank = result.transcripts()["gene"].str.lower().str.contains("blank")
    assert (~blank).sum() >= 90
    assert blank.sum() <= (~blank).sum() / 10
    assert not result.warnings


@pytest.mark.parametrize("order", [[*range(15, -1, -1)], [*range(2, 16), 0, 1]])
def test_real_merfish_in_the_wrong_order_is_noticed(shared, order):
    result = napari_mfish.decode(shared / "data" / "merfish-crop", settings={"input": {"bit_order": order}})
    assert any("wrong order" in warning for warning in result.warnings)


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
