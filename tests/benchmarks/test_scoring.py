"""The benchmarks' scorer, on tables small enough to score by hand."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

score = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "scoring.py"))["score"]

SHAPE = (100, 200)
ABUNDANCE = pd.Series({"common": 9.0, "rare": 1.0})


def molecules(*rows):
    return pd.DataFrame(rows, columns=["gene", "y", "x"])


def calls(*rows):
    return pd.DataFrame(rows, columns=["gene", "y", "x", "posterior"])


def test_every_figure():
    truth = molecules(("common", 30, 30), ("common", 30, 150), ("common", 50, 50), ("common", 60, 60), ("rare", 70, 70))
    called = calls(
        ("common", 31, 31, 1.0),
        ("common", 30, 150, 0.9),
        ("rare", 70, 70, 0.92),
        ("rare", 50, 50, 0.6),  # the wrong gene
    )
    figures = score(truth, called, ABUNDANCE, SHAPE)
    assert figures.precision == pytest.approx(3 / 4)
    assert figures.recall == pytest.approx(3 / 5)
    assert figures.f1 == pytest.approx(2 / 3)
    assert figures.rare_fdr == pytest.approx(1 / 2)
    assert figures.calibration_error == pytest.approx((3 * 0.06 + 1 * 0.6) / 4)


@pytest.mark.parametrize(("distance", "f1"), [(1.9, 1), (2.1, 0)])
def test_a_call_must_lie_within_two_pixels(distance, f1):
    assert score(molecules(("rare", 50, 50)), calls(("rare", 50, 50 + distance, 1)), ABUNDANCE, SHAPE).f1 == f1


def test_of_two_calls_of_one_molecule_only_the_nearer_is_right():
    called = calls(("rare", 50, 51.5, 0.0), ("rare", 50, 50.5, 1.0))
    figures = score(molecules(("rare", 50, 50)), called, ABUNDANCE, SHAPE)
    assert (figures.precision, figures.recall, figures.calibration_error) == (0.5, 1, 0)


def test_one_call_finds_only_one_molecule():
    figures = score(molecules(("rare", 50, 50), ("rare", 50, 51)), calls(("rare", 50, 50, 1)), ABUNDANCE, SHAPE)
    assert (figures.precision, figures.recall) == (1, 0.5)


def test_blanks_and_the_margin_are_left_out():
    truth = molecules(("rare", 50, 15.5), ("rare", 16.5, 50), ("rare", 90, 50))
    called = calls(("rare", 50, 16.5, 1), ("rare", 15.5, 50, 1), ("rare", 50, 190, 1), ("Blank-1", 50, 50, 1))
    assert score(truth, called, ABUNDANCE, SHAPE).f1 == 1


def test_errors_within_one_bin_of_the_posterior_may_cancel():
    called = calls(("rare", 50, 50, 0.5), ("rare", 70, 70, 0.5))
    assert score(molecules(("rare", 50, 50)), called, ABUNDANCE, SHAPE).calibration_error == 0


def test_with_no_calls_f1_is_zero_and_the_error_rates_are_unknown():
    figures = score(molecules(("rare", 50, 50)), calls(), ABUNDANCE, SHAPE)
    assert (figures.f1, figures.recall) == (0, 0)
    assert np.isnan([figures.precision, figures.rare_fdr, figures.calibration_error]).all()


def test_calls_without_posteriors_have_no_calibration():
    truth = molecules(("rare", 50, 50))
    figures = score(truth, truth, ABUNDANCE, SHAPE)
    assert figures.f1 == 1
    assert np.isnan(figures.calibration_error)
