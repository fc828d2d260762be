"""What was mended in a run, as run.json tells it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from napari_mfish._core.polynomials import POWERS, TERMS, terms_at
from napari_mfish._core.results import FieldCorrections
from napari_mfish._decoding.leaks import following_pairs
from napari_mfish._io.results.records import Plan
from napari_mfish._io.results.run_file import plain

_MOST_LISTED = 2000  # faulty pixels
_DIGITS = {"rotation": 3, "scale": 5, "largest_warp": 2, "remaining_error": 2}


def describe_field(corrections: FieldCorrections) -> dict[str, Any]:
    rounds = [asdict(each) for each in corrections.rounds]
    for each in rounds:
        each |= {name: round(each[name], digits) + 0.0 for name, digits in _DIGITS.items() if each[name] is not None}
    return {
        "rounds": rounds,
        "faulty_pixels": len(corrections.faulty_pixels),
        "unstained": [round(share, 3) for share in corrections.unstained],
    }


def describe_corrections(plan: Plan, fields: Sequence[FieldCorrections]) -> dict[str, Any]:
    soft = plan.model.soft  # a model of version 1 corrected neither of these
    shares = soft.get("carry_over", np.zeros((len(plan.bits), 1))).sum(axis=1)
    illumination = soft.get("illumination", np.zeros(TERMS))
    faulty = np.unique(np.concatenate([field.faulty_pixels for field in fields]), axis=0)
    follows = following_pairs(plan.bits).any(axis=1)
    carry_over = np.where(follows, shares, np.nan)
    # The polynomials are 1 at the middle of an edge, whatever the size, so any square stands for the field.
    corners = terms_at(np.array([(-0.5, -0.5), (-0.5, 1.5), (1.5, -0.5), (1.5, 1.5)]), (2, 2))
    light = np.exp(corners @ illumination - illumination[POWERS.index((0, 0))])
    return {
        "faulty_pixels": len(faulty),
        "faulty_pixels_yx": faulty[:_MOST_LISTED].tolist(),
        "carry_over": plain(np.median(carry_over[follows])) if follows.any() else None,
        "carry_over_by_bit": plain(carry_over),
        "corner_illumination": None if plan.recipe.get("input.flat_image") else plain(light.mean()),
    }
