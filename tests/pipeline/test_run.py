"""Runs with the real decoder, in this process."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy.spatial import KDTree

from napari_mfish import InputError, open_result
from napari_mfish._cli.main import main
from napari_mfish._core.findings import Finding
from napari_mfish._core.progress import Cancelled
from napari_mfish._core.settings import DecodingSettings, Settings
from napari_mfish._pipeline import stages
from napari_mfish._pipeline.run import run_experiment
from napari_mfish._quality.verdict import merged
from napari_mfish._simulation.scene import Scene, simulate


def run_file(folder):
    return json.loads((folder / "run.json").read_text(), parse_constant=pytest.fail)


@pytest.fixture
def earlier(clean_run, tmp_path):
    return shutil.copytree(clean_run, tmp_path / "out")


@pytest.fixture
def images(grid_files, tmp_path):
    """A copy of the input, with new modification times."""
    return shutil.copytree(grid_files, tmp_path / "images", copy_function=shutil.copyfile)


@pytest.fixture
def decoded(monkeypatch):
    """The fields that get decoded."""
    fovs = []
    decode_field = stages.decode_field

    def watched(aligned, *others):
        fovs.append(aligned.field.fov)
        return decode_field(aligned, *others)

    monkeypatch.setattr(stages, "decode_field", watched)
    return fovs


def test_a_healthy_run_finds_each_molecule_once_and_warns_of_nothing(clean_run, molecules):
    table = pd.read_csv(clean_run / "transcripts.csv")
    run = run_file(clean_run)
    assert list(table) == ["fov", "x", "y", "z", "global_x", "global_y", "global_z", "gene", "posterior"]
    distance, nearest = KDTree(molecules[["global_x", "global_y"]]).query(table[["global_x", "global_y"]])
    right = (distance < 0.15) & (molecules["gene"].to_numpy()[nearest] == table["gene"])
    assert right.mean() > 0.8
    assert len(set(nearest[right])) > 0.6 * len(molecules)
    assert pd.Series(nearest[right]).duplicated().mean() < 0.01
    assert run["warnings"] == []
    assert run["summary"]["gene_calls"] == sum(run["genes"].values()) == run["curves"]["gene_calls"][50]
    assert run["summary"]["gene_calls"] + run["summary"]["blank_calls"] == len(table)
    genes = table[~table["gene"].str.contains("blank", case=False)]
    assert run["summary"]["expected_fdr"] == pytest.approx(1 - genes["posterior"].mean(), abs=1e-5)


def test_a_run_cancelled_then_repeated_equals_a_clean_one(grid, tmp_path, contents, decoded):
    activities = []

    def cancel_after_two_fields(done, activity):
        activities.append(activity)
        if "2 of 6" in activity:
            raise Cancelled

    inputs = (grid.experiment, grid.codebook, Settings())
    with pytest.raises(Cancelled):
        run_experiment(*inputs, tmp_path / "a", progress=cancel_after_two_fields)
    assert activities[-1].endswith(" left")
    with pytest.raises(InputError, match="has not finished"):
        open_result(tmp_path / "a")
    assert run_experiment(*inputs, tmp_path / "a").reused == 2
    assert decoded == [0, 1, 2, 3, 4, 5]
    shares = []
    run_experiment(*inputs, tmp_path / "b", progress=lambda done, _: shares.append(done))
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
    assert shares == pytest.approx(np.maximum.accumulate(shares))


def test_a_new_q_or_target_decodes_nothing_and_can_be_undone(arguments, earlier, clean_run, contents, decoded, capsys):
    assert main(arguments(earlier, "--q", 0.95)) == 0
    assert "Kept 6 fields" in capsys.readouterr().out
    table = pd.read_csv(clean_run / "transcripts.csv").query("posterior >= 0.95").reset_index(drop=True)
    assert pd.read_csv(earlier / "transcripts.csv").equals(table)
    assert main(arguments(earlier, "--target-fdr", 0.005)) == 0
    assert 0.003 < run_file(earlier)["summary"]["expected_fdr"] <= 0.005
    assert main(arguments(earlier)) == 0
    assert contents(earlier) == contents(clean_run)
    assert decoded == []


def test_a_target_that_no_q_reaches_is_said(grid, save_truth, tmp_path):
    result = save_truth(grid, tmp_path, settings=Settings(decoding=DecodingSettings(q=0.6, target_fdr=1e-9)))
    assert result.q == 0.6
    assert result.warnings[0].startswith("No q reaches an expected FDR of 1e-09")


def rewrite_a_pixel(images):
    path = images / "rounds_004_03.tif"
    pixels = tifffile.imread(path)
    pixels[1, 30, 30] += 1
    tifffile.imwrite(path, pixels, photometric="minisblack")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (None, ("--decoder", "map"), "decoder 'soft', not 'map'"),
        (None, ("--microns-per-pixel", 0.2), "microns_per_pixel"),
        (rewrite_a_pixel, (), "field 4 differs"),
        (lambda images: edit(images / "codebook.csv", "Blank", "Gene"), (), "another codebook"),
        (lambda images: edit(images / "positions.csv", "\n", "1\n"), (), "other fields, positions"),
        (lambda images: edit(images / "microscope.json", 'vertical": false', 'vertical": true'), (), "other images"),
    ],
)
def test_other_settings_or_inputs_are_refused(arguments, images, earlier, contents, capsys, change, options, words):
    before = contents(earlier)
    if change:
        change(images)
    assert main(arguments(earlier, *options, images=images)) == 2
    message = capsys.readouterr().err
    assert words in message
    assert "--overwrite" in message
    assert contents(earlier) == before


def test_input_that_was_only_moved_is_the_same_input(arguments, images, earlier, decoded):
    assert main(arguments(earlier, images=images)) == 0
    assert decoded == []


def test_a_changed_prior_table_is_refused(arguments, pair_files, tmp_path, capsys):
    images = shutil.copytree(pair_files, tmp_path / "images")
    command = arguments(tmp_path / "out", "--prior", images / "abundance.csv", images=images)
    assert main(command) == 0
    table = pd.read_csv(images / "abundance.csv")
    table.assign(abundance=table["abundance"] ** 2).to_csv(images / "abundance.csv", index=False)
    assert main(command) == 2
    assert "another prior table" in capsys.readouterr().err


def test_other_pixels_in_memory_or_another_model_are_refused(grid, save_truth, tmp_path):
    model = save_truth(grid, tmp_path, fovs=[0]).model
    swapped = replace(grid.experiment, load=lambda fov: grid.experiment.load(5 - fov))
    with pytest.raises(InputError, match="field 0 differs"):
        run_experiment(swapped, grid.codebook, Settings(), tmp_path)
    with pytest.raises(InputError, match="model"):
        run_experiment(grid.experiment, grid.codebook, Settings(), tmp_path, model=replace(model, soft={}))


def test_overwrite_replaces_only_a_run_and_only_for_a_sound_one(arguments, earlier, clean_run, tmp_path, contents):
    assert main(arguments(earlier, "--overwrite", "--prior", tmp_path / "missing.csv")) == 2
    assert contents(earlier) == contents(clean_run)
    foreign = tmp_path / "foreign"
    foreign.mkdir()
    for name in ("transcripts.csv", "thesis.txt"):
        (foreign / name).write_text("mine")
    assert main(arguments(foreign)) == 2
    assert (foreign / "transcripts.csv").read_text() == "mine"
    assert main(arguments(foreign, "--overwrite")) == 0
    assert (foreign / "thesis.txt").read_text() == "mine"
    (foreign / "thesis.txt").unlink()
    assert contents(foreign) == contents(clean_run)


def test_a_damaged_record_is_decoded_again(arguments, earlier, clean_run, contents, decoded):
    record = earlier / "decoded" / "fov_00003.npz"
    record.write_bytes(record.read_bytes()[:500])
    with pytest.raises(InputError, match=r"fov_00003\.npz is missing or damaged"):
        open_result(earlier)
    assert main(arguments(earlier)) == 0
    assert decoded == [3]
    assert contents(earlier) == contents(clean_run)


def test_cells_are_added_or_replaced_without_decoding(arguments, earlier, images, decoded, capsys):
    command = arguments(earlier, "--cells", images / "cells")
    assert main(command) == 0
    counts = pd.read_csv(earlier / "cell_by_gene.csv", index_col=0)
    assert counts.to_numpy().sum() == (pd.read_csv(earlier / "transcripts.csv")["cell_id"] >= 0).sum() > 100
    assert len(pd.read_csv(earlier / "cell_metadata.csv")) == len(counts) == run_file(earlier)["summary"]["cells"]
    (images / "cells" / "cells_002.tif").unlink()
    assert main(command) == 2
    assert "other cell labels" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0
    assert run_file(earlier)["warnings"] == ["Field 2: There are no cell labels, so no transcript has a cell."]
    assert decoded == []


def test_fifty_spots_and_no_blanks_give_finite_figures_or_a_reason(grid, tmp_path):
    codebook = replace(grid.codebook, names=tuple(f"gene{row}" for row in range(140)))
    places = [(0, 10 + 11 * (i // 10), 10 + 11 * (i % 10), 2 * i) for i in range(50)]
    simulation = simulate(Scene(shape=(64, 128), codebook=codebook, molecules=tuple(places)))
    result = run_experiment(simulation.experiment, codebook, Settings(), tmp_path)
    summary = run_file(tmp_path)["summary"]
    assert 35 <= summary["gene_calls"] <= 55
    assert 0 <= summary["expected_fdr"] < 0.2
    assert summary["blank_rate"] is None
    assert summary["not_available"] == {"blank_rate": "the codebook has no blanks"}
    assert "the codebook has no blanks" in result.headline()
    assert "the codebook has no blanks" in result.report.read_text(encoding="utf-8")


def test_a_warning_from_many_fields_is_one_sentence():
    said = [(0, "Bit 1 is dead."), (1, "Bit 1 is dead."), (5, "Bit 1 is dead."), (5, "Bit 2 is dead.")]
    said += [(2, "Round 3 is 1.5 px off."), (3, "Round 3 is 2.25 px off.")]
    assert [each.text for each in merged((fov, Finding("", "check", text)) for fov, text in said)] == [
        "Fields 0-1, 5: Bit 1 is dead.",
        "Field 5: Bit 2 is dead.",
        "Fields 2-3 (figures of field 2): Round 3 is 1.5 px off.",
    ]


def test_a_field_that_the_fit_aligned_is_not_aligned_again(monkeypatch, tmp_path):
    scene = simulate(Scene(shape=(96, 96), grid=(1, 3)), seed=1)
    aligned = []
    align = stages.align

    def watched(field, *others):
        aligned.append(field.fov)
        return align(field, *others)

    monkeypatch.setattr(stages, "align", watched)
    monkeypatch.setattr(stages, "SAMPLED_FIELDS", 2)
    run_experiment(scene.experiment, scene.codebook, Settings(backend="cpu"), tmp_path)
    assert sorted(aligned) == [0, 1, 2]


@pytest.mark.parametrize(("decoder", "warns"), [("gmm", True), ("soft", False)])
def test_a_decoder_that_calls_strays_as_blanks_brings_a_warning(decoder, warns, tmp_path):
    scene = simulate(Scene(shape=(192, 192), density=0.001, off_target=0.002), seed=1)
    settings = Settings(backend="cpu", decoding=DecodingSettings(decoder=decoder))
    result = run_experiment(scene.experiment, scene.codebook, settings, tmp_path)
    assert any("blanks are called so often" in warning for warning in result.warnings) == warns


def test_a_bad_prior_is_refused_before_any_field_is_aligned(monkeypatch, tmp_path):
    scene = simulate(Scene(shape=(96, 96), grid=(1, 2)), seed=1)
    (tmp_path / "prior.csv").write_text("gene,fpkm\n")
    settings = Settings(backend="cpu", decoding=DecodingSettings(prior=str(tmp_path / "prior.csv")))
    monkeypatch.setattr(stages, "align", lambda *_: pytest.fail("A field was aligned."))
    with pytest.raises(InputError, match=r"prior\.csv"):
        run_experiment(scene.experiment, scene.codebook, settings, tmp_path / "out")
