"""What the fit says is wrong with an experiment, in sentences. A healthy one gets none."""

from collections.abc import Sequence

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._core.results import Mixture, Spots
from napari_mfish._decoding.noise_model import NoiseModel, usual_weight
from napari_mfish._decoding.solver import Found

_FEWEST_TO_JUDGE = 30
_LEAST_EXACT = 0.75  # share of the clean spots that spell a codeword, when the codebook is right


def diagnose(
    bits: Sequence[Bit],
    usable: Bools,
    words: Bools,
    model: NoiseModel,
    mixture: Mixture,
    spots: Spots,
    found: Found,
    area: float,
) -> list[str]:
    """`area` turns a spot's intensity into its flux."""
    if not len(spots.zyx):
        return ["No spots were found. Check that these are the images of the bits, or lower the peak threshold."]
    warnings = []
    called = found.words[found.chances[:, 0] > 0.5, 0]
    uses = words[called].sum(axis=0)
    strength = model.gain / area / spots.noise
    dead = usable & (uses >= 10) & ((strength < 0.12 * np.median(strength)) | (model.dropout > 0.5))
    warnings += [
        f"Bit {bit.name} seems dead: the molecules that should light it do not. Check that round's hybridisation, "
        "focus and registration."
        for bit, fault in zip(bits, dead, strict=True)
        if fault
    ]

    clean, exact = _exact_matches(spots, model.gain / area, words, usable & ~dead)
    if clean >= 10 and exact < _LEAST_EXACT * clean - np.sqrt(clean):
        warnings.append(
            f"The codebook does not seem to match the images: only {exact} of {clean} clear spots spell one of its "
            "words exactly. It may be another experiment's, or the bits may be in the wrong order."
        )
    if len(called) <= 0.03 * len(spots.zyx):
        warnings.append(
            f"Almost none of the peaks look like molecules ({len(called)} of {len(spots.zyx)} sampled). The images may "
            "hold only noise, be out of register, or belong to another codebook."
        )
    elif names := [bit.name for bit, poor in zip(bits, mixture.poor & usable & ~dead, strict=True) if poor]:
        warnings.append(
            f"The mixture fits badly in {'bit' if len(names) == 1 else 'bits'} {', '.join(names)}: off and on are not "
            "two clear groups there. The map, mle and moffitt decoders depend on it; soft does not."
        )
    return warnings


def _exact_matches(spots: Spots, gain: Floats, words: Bools, working: Bools) -> tuple[int, int]:
    """How many spots plainly light as many bits as a word does, and how many of those spell one.

    Near misses prove nothing: in a code such as MHD4, any three bits belong to some word.
    """
    weight, values = usual_weight(words), (spots.intensities / gain)[spots.kept][:, working]
    if values.shape[1] <= weight:
        return 0, 0
    ranked = -np.sort(-values, axis=1)
    weakest = ranked[:, [weight - 1]]
    lit = values >= weakest
    loud = np.all(~lit | (values > 3 * (spots.noise / gain)[working]), axis=1)
    clean = loud & (weakest[:, 0] > 2.5 * ranked[:, weight]) & (weakest[:, 0] > 0.25 * ranked[:, 0])
    known = {word.tobytes() for word in words[:, working]}
    return int(clean.sum()), sum(word.tobytes() in known for word in lit[clean])
