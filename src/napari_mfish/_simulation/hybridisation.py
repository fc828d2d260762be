"""How the rounds of hybridisation go wrong. This acts on molecules and non-specific spots, not on autofluorescence."""

from dataclasses import replace

import numpy as np

from napari_mfish._core.arrays import Floats
from napari_mfish._core.experiment import Bit
from napari_mfish._simulation.motion import colours_of
from napari_mfish._simulation.parameters import Scene
from napari_mfish._simulation.randomness import RandomWaves, Stream
from napari_mfish._simulation.tissue import Emitters, Tissue

_STAINING_LENGTH = 120.0  # pixels over which a bit's gain changes: about a cell's width
_KEPT_IN_BUBBLE = 0.03  # share of the light; hardly any probe gets under a bubble


def stain_unevenly(tissue: Tissue, scene: Scene, seed: int) -> Tissue:
    """The tissue with each bit's spots scaled by a smooth gain of its own."""
    if not scene.uneven_staining:
        return tissue
    bits = tissue.molecules.heights.shape[1]
    log_gains = RandomWaves.draw(bits, scene.uneven_staining, _STAINING_LENGTH, Stream.STAINING.rng(seed))

    def stained(emitters: Emitters) -> Emitters:
        return Emitters(emitters.zyx, emitters.heights * np.exp(log_gains.at(emitters.zyx[:, 1:])))

    return replace(tissue, molecules=stained(tissue.molecules), non_specific=stained(tissue.non_specific))


def probes_present(scene: Scene, bits: tuple[Bit, ...]) -> Floats:
    """(bits, bits): the share of each column's probes that shines when each row is imaged."""
    rounds = np.array([bit.round for bit in bits])
    colours = np.array(colours_of(bits))
    rounds_since = rounds[:, None] - rounds
    same_colour = colours[:, None] == colours
    unstripped = scene.carry_over ** rounds_since.clip(0) * (rounds_since >= 0) * same_colour
    present: Floats = unstripped * (1 - scene.fading) ** rounds
    return present


def kept_under_bubbles(scene: Scene, round_: int, yx: Floats) -> Floats:
    """The share of its light that each spot keeps in this round. `yx` is (spots, 2), in the field's pixels."""
    kept = np.ones(len(yx))
    for bubble_round, y, x, radius in scene.bubbles:
        if bubble_round == round_:
            kept[np.hypot(*(yx - (y, x)).T) <= radius] = _KEPT_IN_BUBBLE
    return kept
