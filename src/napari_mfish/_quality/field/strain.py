"""Tissue that was deformed more, or more abruptly, than a smooth warp can be trusted to follow."""

import numpy as np

from napari_mfish._core.experiment import bits_of_round
from napari_mfish._core.findings import Check, Finding
from napari_mfish._core.nodes import NODE_STEP, nearest_nodes
from napari_mfish._quality import limits
from napari_mfish._quality.field.evidence import Evidence, Outcome

_MOST_STRAINED = 0.95  # the quantile of the calls that is judged


def check_strain(evidence: Evidence) -> Outcome:
    """The strain is the size of a round's gradient of motion, without the rotation and scale of the whole field."""
    motion = evidence.aligned.registration.motion
    gradient = np.stack([np.gradient(motion, NODE_STEP, axis=axis) for axis in (0, 1)], axis=-1)
    at_nodes = np.linalg.norm(gradient - np.median(gradient, axis=(0, 1)), axis=(-2, -1))
    yx = evidence.called.yx
    by_bit = at_nodes.reshape(-1, motion.shape[2])[nearest_nodes(yx, (motion.shape[0], motion.shape[1]))]
    strain = by_bit.max(axis=1)
    usual, highest = np.quantile(strain if len(strain) else [0.0], [0.5, _MOST_STRAINED]).tolist()
    check = Check("warp", highest, min(limits.STRAIN, usual + limits.LOCAL_STRAIN))
    if check.figure <= check.limit:
        return Outcome(check)
    is_strained = strain >= highest
    round_ = int(evidence.rounds[by_bit[is_strained].mean(axis=0).argmax()])
    bits = bits_of_round(evidence.aligned.field.bits, round_)
    text = (
        f"Against the first round, the tissue is stretched or sheared by {highest:.0%} in places, most of all in round "
        f"{round_} ({evidence.bit_names(bits)}). It has probably torn or come loose, and calls there may be misplaced. "
        "Compare the rounds there, and mask the place. Next time, anchor the section or the gel more firmly."
    )
    return Outcome(check, Finding("warp", "check", text, bits=bits, place=evidence.densest(yx[is_strained])))
