"""Score a table of calls against the molecules of one simulated field. Prints JSON.

A call is right when a molecule of its gene lies within 2 px in y and x. Each molecule answers for one call at most, and
the nearest pairs are made first. Blanks and the field's margin are left out. This module imports nothing of the
product, so that a mistake there cannot cancel out here.
"""

import argparse
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

MATCH_RADIUS = 2.0  # px; about one and a half times a spot's sigma
MARGIN = 16  # px; drift carries the molecules here out of some rounds
CALIBRATION_BINS = 10  # equal steps of the posterior


@dataclass(frozen=True)
class Score:
    """Shares from 0 to 1. One that has nothing to count is NaN."""

    f1: float  # the harmonic mean of precision and recall
    precision: float  # of the calls, those that are right
    recall: float  # of the molecules, those that are found
    rare_fdr: float  # of the calls of the less abundant half of the genes, those that are wrong
    calibration_error: float  # see the function of that name


class Matches(NamedTuple):
    found: np.ndarray  # (molecules,) bool
    right: np.ndarray  # (calls,) bool


def score(molecules: pd.DataFrame, calls: pd.DataFrame, abundance: pd.Series, shape: tuple[int, int]) -> Score:
    """Compares one field's calls with its true molecules.

    Parameters
    ----------
    molecules, calls
        Tables of `gene`, `y` and `x`, in pixels. Calibration needs the calls' `posterior` too.
    abundance
        Each gene's abundance in any unit, indexed by name, without the blanks.
    shape
        The field's (y, x) size in pixels.
    """
    is_blank = calls["gene"].astype(str).str.contains("blank", case=False)
    calls = calls[~is_blank]

    # Matching comes before the margin is cut, since a pair may lie across its edge.
    matches = match(molecules, calls)
    molecules = within_margin(molecules.assign(found=matches.found), shape)
    calls = within_margin(calls.assign(right=matches.right), shape)

    precision = calls["right"].mean()
    recall = molecules["found"].mean()
    rare_genes = abundance.nsmallest(len(abundance) // 2).index
    rare_calls = calls[calls["gene"].isin(rare_genes)]
    return Score(
        f1=2 * precision * recall / (precision + recall) if precision > 0 else 0.0,
        precision=precision,
        recall=recall,
        rare_fdr=1 - rare_calls["right"].mean(),
        calibration_error=calibration_error(calls),
    )


def match(molecules: pd.DataFrame, calls: pd.DataFrame) -> Matches:
    """Pairs molecules with calls of the same gene, one to one."""
    true_yx = molecules[["y", "x"]].to_numpy(float)
    called_yx = calls[["y", "x"]].to_numpy(float)
    true_genes = molecules["gene"].to_numpy()
    called_genes = calls["gene"].to_numpy()

    candidates = []
    for call, nearby in enumerate(KDTree(true_yx).query_ball_point(called_yx, MATCH_RADIUS)):
        for molecule in nearby:
            if true_genes[molecule] == called_genes[call]:
                distance = np.linalg.norm(true_yx[molecule] - called_yx[call])
                candidates.append((distance, molecule, call))

    matches = Matches(found=np.zeros(len(molecules), bool), right=np.zeros(len(calls), bool))
    for _, molecule, call in sorted(candidates):
        if not matches.found[molecule] and not matches.right[call]:
            matches.found[molecule] = True
            matches.right[call] = True
    return matches


def within_margin(table: pd.DataFrame, shape: tuple[int, int]) -> pd.DataFrame:
    height, width = shape
    return table[table["y"].between(MARGIN, height - 1 - MARGIN) & table["x"].between(MARGIN, width - 1 - MARGIN)]


def calibration_error(calls: pd.DataFrame) -> float:
    """The gap between mean posterior and share of right calls, averaged over bins of the posterior by their sizes."""
    if "posterior" not in calls or calls.empty:
        return np.nan
    inner_edges = np.arange(1, CALIBRATION_BINS) / CALIBRATION_BINS
    bins = calls.groupby(np.digitize(calls["posterior"], inner_edges))
    gaps = (bins["posterior"].mean() - bins["right"].mean()).abs()
    return float(np.average(gaps, weights=bins.size()))


def score_folder(folder: Path, calls: pd.DataFrame) -> Score:
    """Scores `calls` against the truth in a folder that scenes.py wrote."""
    molecules = pd.read_csv(folder / "truth" / "molecules.csv", keep_default_na=False)
    if molecules["fov"].nunique() > 1:
        raise SystemExit(f"{folder} holds several fields; only a scene of one field can be scored.")
    abundance = pd.read_csv(folder / "abundance.csv", keep_default_na=False, index_col="gene")["abundance"]
    width, height = json.loads((folder / "microscope.json").read_text())["image_dimensions"]
    return score(molecules, calls, abundance, (height, width))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scene", type=Path, help="a folder that scenes.py wrote")
    parser.add_argument("calls", type=Path, help="a table of gene, x and y, such as transcripts.csv")
    arguments = parser.parse_args()
    figures = asdict(score_folder(arguments.scene, pd.read_csv(arguments.calls, keep_default_na=False)))
    print(json.dumps({name: None if np.isnan(value) else value for name, value in figures.items()}))


if __name__ == "__main__":
    main()
