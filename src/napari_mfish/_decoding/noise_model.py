"""The soft decoder's fitted parameters, and their form for the kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._core.polynomials import TERMS

_NEGLIGIBLE = 1e-3
_DEAD_STRENGTH = 0.12
_DEAD_DROPOUT = 0.5


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Spreads are standard deviations of logarithms. The defaults are where a fit starts, and what few spots keep."""

    gain: Floats  # (bits,) the flux of a typical molecule, in camera counts
    glow: Floats  # (bits,) how strongly autofluorescence shows, in proportion to counts
    noise_scale: Floats  # (bits,) variance of a spot's flux, over what the pixels' noise predicts
    dropout: Floats  # (bits,)
    off_weights: Floats  # (OFF_COMPONENTS, bits)
    distortion: Floats  # (bits, TERMS, 2) as in Registration
    illumination: Floats  # (TERMS,) as in AlignedField
    crosstalk: Floats  # (bits, bits) the share of the column's light that shows in the row
    carry_over: Floats  # likewise, from a colour's last round
    spot_width: float  # of the filter that finds peaks, in pixels
    typical_width: float
    width_spread: float = 0.2
    bit_spread: float = 0.45
    brightness_spread: float = 0.7
    jitter: float = 0.4  # pixels
    density: float = 0.003  # molecules for each pixel of tissue; for a table, the odds that a spot is a molecule
    clutter: float = 0.1  # spots that light bits at random, for each molecule

    @classmethod
    def starting(cls, gain: Floats, glow: Floats, spot_width: float) -> Self:
        bits = len(gain)
        weights = np.tile(np.array([0.6, 0.1, 0.1, 0.1, 0.1])[:, None], bits)
        return cls(
            gain=gain,
            glow=glow,
            noise_scale=np.ones(bits),
            dropout=np.full(bits, 0.08),
            off_weights=weights,
            distortion=np.zeros((bits, TERMS, 2)),
            illumination=np.zeros(TERMS),
            crosstalk=np.zeros((bits, bits)),
            carry_over=np.zeros((bits, bits)),
            spot_width=spot_width,
            typical_width=spot_width,
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        """What a model from a result folder of version 1 lacks keeps its starting value."""
        names = arrays.keys() & {spec.name for spec in fields(cls)}
        values: dict[str, Any] = {key: arrays[key] if np.ndim(arrays[key]) else float(arrays[key]) for key in names}
        return replace(cls.starting(values["gain"], values["glow"], values["spot_width"]), **values)

    def arrays(self) -> dict[str, Floats]:
        return {spec.name: np.array(getattr(self, spec.name), dtype=float) for spec in fields(self)}

    def seems_dead(self, noise: Floats) -> Bools:
        """The bits that mostly drop out, or whose gain over this noise is far below the others'."""
        strength = self.gain / noise
        dead: Bools = (strength < _DEAD_STRENGTH * np.median(strength)) | (self.dropout > _DEAD_DROPOUT)
        return dead

    @property
    def unmixing(self) -> Floats | None:
        """The images are (1 + crosstalk) (1 - carry_over)^-1 times the bits' own light: what is left is left again."""
        if not (self.crosstalk.any() or self.carry_over.any()):
            return None
        one = np.eye(len(self.gain))
        return (one - self.carry_over) @ np.linalg.inv(one + self.crosstalk)


def likelihood(backend: Backend, model: NoiseModel, bits: Sequence[Bit], words: Bools, prior: Floats) -> at.Likelihood:
    weight, count = usual_weight(words), len(bits)
    shared = np.zeros(at.SHARED_ENTRIES)
    shared[at.BIT_SPREAD], shared[at.BRIGHTNESS_SPREAD] = model.bit_spread, model.brightness_spread
    shared[at.TYPICAL_WIDTH], shared[at.WIDTH_SPREAD] = model.typical_width, model.width_spread
    shared[at.JITTER], shared[at.WEIGHT], shared[at.CLUTTER] = model.jitter, weight, model.density * model.clutter
    shared[at.NEGLIGIBLE] = _NEGLIGIBLE

    glow = model.glow / model.gain
    glow = np.clip(glow / np.median(glow), 0.05, 20)
    per_bit = np.vstack([model.gain, model.noise_scale, model.dropout, glow, model.off_weights])

    # Clutter lights any few bits, or most bits of one colour, as a speck of autofluorescence does.
    colours = np.array([bit.colour for bit in bits])
    specks = [np.where(same, 0.8, 0.01) for same in np.unique(colours)[:, None] == colours if 2 < same.sum() < count]
    clutter = np.array([np.full(count, 0.6 * weight / count), *specks])

    padding = -len(words) % at.WORD_GROUP
    lit = np.sort(np.where(np.pad(words, ((0, padding), (0, 0))), np.arange(count), count))
    return at.Likelihood(
        backend.upload(shared.astype(np.float32)),
        backend.upload(per_bit.astype(np.float32)),
        backend.upload(lit[:, : words.sum(axis=1).max()].T.astype(np.int32, order="C")),
        backend.upload(np.pad(model.density * prior, (0, padding)).astype(np.float32)),
        backend.upload(clutter.astype(np.float32)),
    )


def usual_weight(words: Bools) -> int:
    return int(np.median(words.sum(axis=1)))


def canonical_order(words: Bools) -> Ints:
    """The decoder takes the words in this order, so that neither names nor the order of rows change a call."""
    return np.lexsort(words.T)
