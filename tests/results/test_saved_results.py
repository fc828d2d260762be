"""A result folder of each format version is kept in tests/data, and must open whole for good."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import napari_mfish
from napari_mfish._cli.main import main
from napari_mfish._io.results.archive import read_archive, write_archive
from napari_mfish._pipeline import stages
from napari_mfish._simulation.scene import Scene, simulate

KEPT = sorted((Path(__file__).parents[1] / "data").glob("result-v*"))


@pytest.fixture(params=KEPT, ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "result")


def test_there_is_one_for_the_version_that_is_written(clean_run):
    version = json.loads((clean_run / "run.json").read_text())["format_version"]
    assert [path.name for path in KEPT] == [f"result-v{number + 1}" for number in range(version)]


def test_it_gives_the_tables_that_it_was_saved_with(folder, tmp_path):
    result = napari_mfish.open_result(folder)
    assert result.fovs == (0, 1)
    assert result.summary == json.loads((folder / "run.json").read_text())["summary"]
    for name in "transcripts.csv", "cell_by_gene.csv":
        result.export(tmp_path / name)
        saved = pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name)[saved.columns], saved)


def test_it_keeps_the_calls_below_its_q_and_its_model(folder):
    result = napari_mfish.open_result(folder)
    assert len(result.transcripts(q=0)) > len(result.transcripts()) > len(result.transcripts(q=0.99)) > 0
    saved = json.loads((folder / "run.json").read_text())["model"]
    assert result.model.mixture.fallout == pytest.approx(saved["mixture"]["fallout"], rel=1e-5)


def test_its_model_still_decodes(folder):
    """The workbench decodes with a result's model when another decoder is chosen."""
    result = napari_mfish.open_result(folder)
    simulation = simulate(Scene(shape=(96, 96), codebook=result.codebook), 1)
    aligned = stages.align(simulation.experiment.load(0), result.settings)
    calls = stages.decode_field(aligned, result.model, result.codebook, result.settings)
    assert (calls.posterior > 0.5).sum() == pytest.approx(len(simulation.truth), rel=0.15)


def test_it_keeps_what_was_corrected(folder):
    result = napari_mfish.open_result(folder)
    for saved in json.loads((folder / "run.json").read_text())["fields"]:
        corrections = result.tissue.corrections[saved["fov"]]
        assert [round(each.rotation, 3) for each in corrections.rounds] == [
            each["rotation"] for each in saved.get("rounds", [])
        ]
        assert [round(each.focus, 3) for each in corrections.rounds] == [
            each.get("focus", 0) for each in saved.get("rounds", [])
        ]
        assert len(corrections.faulty_pixels) == saved.get("faulty_pixels", 0)


def test_calls_from_before_the_corrections_are_never_mixed_with_new_ones(arguments, tmp_path, contents, capsys):
    folder = shutil.copytree(KEPT[0], tmp_path / "result")
    assert main(arguments(folder)) == 2
    assert "another version of napari-mfish" in capsys.readouterr().err
    assert contents(KEPT[0]).items() <= contents(folder).items()


def test_an_older_result_keeps_the_blanks_that_it_was_counted_with(tmp_path):
    folder = shutil.copytree(KEPT[3], tmp_path / "result")
    header, arrays = read_archive(folder / "decoded/plan.npz")
    header["codebook"]["names"][0] = "FalseCode1"
    write_archive(folder / "decoded/plan.npz", header, arrays.items())
    codebook = napari_mfish.open_result(folder).codebook
    assert codebook.is_blank.tolist() == [name.startswith("Blank") for name in codebook.names]
    assert replace(codebook, saved_blanks=None).is_blank[0]


def test_version_5_keeps_the_fields_names_and_the_vendors_blanks():
    result = napari_mfish.open_result(KEPT[4])
    assert set(result.transcripts()["fov_name"]) == {"B3 Tile-1", "B3 Tile-2"}
    assert result.codebook.is_blank[result.codebook.names.index("FalseCode1")]
    assert result.codebook.genes.have_several_words


def test_decoding_adds_up_the_posteriors_of_a_genes_barcodes():
    result = napari_mfish.open_result(KEPT[3])
    simulation = simulate(Scene(shape=(64, 64), codebook=result.codebook, density=0.03), 1)
    aligned = stages.align(simulation.experiment.load(0), result.settings)
    one_gene = replace(result.codebook, names=("Actb",) * len(result.codebook.names))
    apart, pooled = (
        stages.decode_field(aligned, result.model, book, result.settings) for book in (result.codebook, one_gene)
    )
    assert pooled.posterior == pytest.approx(apart.probabilities.sum(axis=1), abs=1e-5)
    assert (pooled.posterior - apart.posterior).max() > 0.05


def test_a_newer_version_is_refused(folder):
    run = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(run | {"format_version": 999}))
    with pytest.raises(napari_mfish.InputError, match="upgrade"):
        napari_mfish.open_result(folder)


def test_it_keeps_its_verdict_or_has_none(folder):
    result = napari_mfish.open_result(folder)
    run = json.loads((folder / "run.json").read_text())
    assert [finding.text for finding in result.findings if finding.grade != "pass"] == run["warnings"]
    if run["format_version"] < 4:
        assert result.verdict is None
        assert "unchecked" in [finding.kind for finding in result.calls(0).findings]
    else:
        assert result.verdict == "check"
        assert ("dead bit", (1,), (2,)) in [(each.kind, each.fovs, each.bits) for each in result.findings]
        assert result.curve.checked_fdr[500] == pytest.approx(run["summary"]["checked_fdr"], rel=1e-4)
