import json
import subprocess
import sys

import pytest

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


@pytest.mark.parametrize(("scene", "least_f1"), [("typical", 0.92), ("dim", 0.80), ("sticky", 0.82)])
def test_benchmark_scenes(shared, tmp_path, scene, least_f1):
    def bench(script, *arguments):
        return subprocess.check_output([sys.executable, shared / "bench" / script, *arguments])

    bench("make_scene.py", scene, tmp_path / "scene", "--size", "512", "--seed", "7")
    result = napari_mfish.decode(tmp_path / "scene", tmp_path / "scene" / "codebook.csv", out=tmp_path / "out")
    score = json.loads(bench("score.py", tmp_path / "scene", tmp_path / "out" / "transcripts.csv"))
    assert score["f1"] >= least_f1
    assert score["calibration_error"] <= 0.03
    assert not result.warnings
