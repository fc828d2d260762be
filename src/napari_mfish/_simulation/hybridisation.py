"""How the rounds of hybridisation go wrong. This touches molecules and off-target spots, not autofluorescence."""

from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._simulation.chance import Stream, Swell
from napari_mfish._simulation.knobs import Scene
from napari_mfish._simulation.motion import colours_of
from napari_mfish._simulation.tissue import Lights, Tissue

_STAINING_LENGTH = 120.0  # pixels
_KEPT_IN_BUBBLE = 0.03


def stain_unevenly(tissue: Tissue, scene: Scene, seed: int) -> Tissue:
    if not scene.uneven_staining:
        return tissue
    bits = tissue.molecules.heights.shape[1]
    log_gains = Swell.draw(bits, scene.uneven_staining, _STAINING_LENGTH, Stream.STAINING.rng(seed))

    def stained(lights: Lights) -> Lights:
        return Lights(lights.zyx, lights.heights * np.exp(log_gains.at(lights.zyx[:, 1:])))

    return replace(tissue, molecules=stained(tissue.molecules), off_target=stained(tissue.off_target))


def probes_present(scene: Scene, bits: tuple[Bit, ...]) -> Floats:
    """(bits, bits): the share of each column's probes that shines when each row is imaged."""
    rounds = np.array([bit.round for bit in bits])
    colours = np.array(colours_of(bits))
    age = rounds[:, None] - rounds
    left = scene.carry_over ** age.clip(0) * (age >= 0) * (colours[:, None] == colours)
    present: Floats = left * (1 - scene.fading) ** rounds
    return present


def kept_under_bubbles(scene: Scene, round_: int, yx: Floats) -> Floats:
    """The share of its light that each spot keeps."""
    kept = np.ones(len(yx))
    for bubble_round, y, x, radius in scene.bubbles:
        if bubble_round == round_:
            kept[np.hypot(*(yx - (y, x)).T) <= radius] = _KEPT_IN_BUBBLE
    return kept
