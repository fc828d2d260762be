import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import napari_mfish
from napari_mfish._core.progress import Cancelled
from napari_mfish._design.inputs import Fit
from napari_mfish._design.options import TrialOptions
from napari_mfish._simulation.fitted import FittedScene, draw_field
from napari_mfish._trial import run
from napari_mfish._trial.imitation import scene_of

KEPT = Path(__file__).parents[1] / "data" / "optimization-v2.json"


def layout(record):
    return {key: layout(value) for key, value in record.items()} if isinstance(record, dict) else None


def test_the_command_imitates_the_run_and_reports_both_codebooks(run_folder, command, tmp_path, monkeypatch):
    imitations = []
    imitate = run.imitate
    monkeypatch.setattr(run, "imitate", lambda *given: imitations.append(imitate(*given)) or imitations[-1])
    search = ["--out", tmp_path / "new.csv", "--steps", 2000, "--report", tmp_path]
    printed = command("optimize", "--from-run", run_folder / "run.json", *search, "--trial", "--trial-molecules", 2000)

    wanted = FittedScene.of(Fit.of_run(run_folder).model)
    found = FittedScene.of(imitations[0].model)
    for name in ("density", "signal", "width", "bit_spread", "brightness_spread"):
        assert np.mean(getattr(found, name)) == pytest.approx(np.mean(getattr(wanted, name)), rel=0.1), name

    record = json.loads((tmp_path / "optimization.json").read_text())
    kept = json.loads(KEPT.read_text())
    assert (record["format_version"], layout(record)) == (kept["format_version"], layout(kept))
    trial = record["trial"]
    assert trial["expected_fdr"] == pytest.approx(trial["run_expected_fdr"], abs=0.015)
    for side in ("before", "after"):
        assert trial["overall_tpr"][side]["value"] > 0.85 and trial["overall_fdr"][side]["value"] < 0.05
    change = trial["mean_tpr"]["change"]
    assert change["margin"] > 0 and f"{change['value']:+.4f} ± {change['margin']:.4f}" in printed
    assert trial["conclusion"] in printed and (tmp_path / "plots" / "trial.png").is_file()


def test_two_codebooks_differ_only_around_the_molecules_whose_words_changed(run_folder):
    fit = Fit.of_run(run_folder)
    old = fit.codebook
    swapped = np.argsort(fit.model.prior)[-2:]
    words = old.words.copy()
    words[swapped] = words[swapped[::-1]]
    (before, truth), (after, same_truth) = (
        draw_field(scene_of(fit, old), book, fit.model.prior, 96, (0,)) for book in (old, replace(old, words=words))
    )
    np.testing.assert_array_equal(np.column_stack(truth), np.column_stack(same_truth))
    changed = np.argwhere((np.abs(np.subtract(before.images, after.images)) > 1).any(axis=(0, 1)))
    moved = truth.yx[np.isin(truth.gene, swapped)]
    assert len(changed) and np.linalg.norm(changed[:, None] - moved, axis=2).min(axis=1).max() < 8


def test_without_a_trial_the_prediction_says_what_it_is_for(small, command, tmp_path):
    search = ["--out", tmp_path / "new.csv", "--steps", 100]
    for words in (["evaluate", *small.flags], ["optimize", *small.flags, *search]):
        assert "binary channel; soft usually gains much less" in command(*words)


def test_a_run_that_cannot_be_imitated_is_refused_before_the_search(small, run_folder, true_result, command, tmp_path):
    def error(*flags):
        search = ["--out", tmp_path / "new.csv", "--seconds", 3600]
        return command("optimize", *small.flags, *search, "--trial", *flags, status=2)

    assert "give its result folder (--from-run)" in error()
    assert "fitted on 16 bits and this code has 10; a trial" in error("--from-run", run_folder)
    assert "measured no molecules in images" in error("--from-run", true_result.folder)
    assert "trial_molecules is 5" in error("--from-run", run_folder, "--trial-molecules", 5)
    with pytest.raises(napari_mfish.InputError, match="A trial imitates"):
        napari_mfish.optimize_codebook(small.codebook, small.prior, false_alarm=0.05, fallout=0.1, trial=True)


def test_ctrl_c_keeps_the_search_and_cancelling_leaves_nothing(run_folder):
    def raising(error):
        def progress(done, activity):
            raise error

        return progress

    found = napari_mfish.optimize_codebook(from_run=run_folder, steps=10)
    fit = Fit.of_run(run_folder)
    assert run.with_trial(found, fit, TrialOptions(), raising(KeyboardInterrupt)) is found
    with pytest.raises(Cancelled):
        run.with_trial(found, fit, TrialOptions(), raising(Cancelled))
