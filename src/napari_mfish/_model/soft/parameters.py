"""The soft model's parameters: as they are fitted and saved, and as the likelihood uses them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._core.polynomials import TERMS
from napari_mfish._model import constants
from napari_mfish._model.soft.psf import simple_psf

# Result folders hold two of the parameters under these names.
_SAVED_AS = {"autofluorescence": "glow", "nonspecific": "clutter"}


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """What all fields of an experiment share. A spread is the standard deviation of a logarithm."""

    gain: Floats  # (bits,) the flux of a typical molecule, in camera counts
    autofluorescence: Floats  # (bits,) how strongly it shows, in proportion to counts
    noise_scale: Floats  # (bits,) variance of a spot's flux, over what the pixels' noise predicts
    sharpening: Floats  # (bits,) 0 on an even background, and higher on a lumpy one: g of `shape.py`
    dropout: Floats  # (bits,) the probability that a bit which should be lit is not
    off_weights: Floats  # (components, bits) of a dark bit's density: noise, wide noise, then the strays
    distortion: Floats  # (bits, TERMS, 2) as in Registration
    illumination: Floats  # (TERMS,) as in AlignedField
    crosstalk: Floats  # (bits, bits) the share of the column's light that shows in the row
    carry_over: Floats  # likewise, from a colour's last round
    psf: Floats  # (colours, defocuses, radii) as in `psf.py`
    psf_of_bit: Floats  # (bits,) the index of each one's colour
    spot_width: float  # pixels; of the filter that finds peaks
    typical_width: float  # pixels; of the fitted molecules
    focal_depth: float = constants.FOCAL_DEPTH_RANGE[0]  # planes
    width_spread: float = constants.FIRST_WIDTH_SPREAD
    bit_spread: float = constants.FIRST_BIT_SPREAD  # between the bits of one molecule
    brightness_spread: float = constants.FIRST_BRIGHTNESS_SPREAD  # between the usual molecules
    dim_share: float = constants.FIRST_DIM_SHARE  # of the molecules, in the long lower tail of the brightness
    focus_brightness: float = 1.0  # gains; half of all light comes from brighter molecules
    added: float = constants.FIRST_ADDED  # the probability that a molecule lights one bit outside its word
    lump_misfit: float = constants.LUMP_MISFIT_RANGE[1]  # as in `lump_variance`
    fragment_rate: float = constants.FIRST_FRAGMENT_RATE  # as in `fragments.py`
    jitter: float = constants.FIRST_JITTER  # pixels by which a molecule's bits lie apart, along each axis
    density: float = constants.FIRST_DENSITY  # molecules per pixel of tissue; for a table, a spot's odds of being one
    nonspecific: float = constants.FIRST_NONSPECIFIC  # non-specific spots per molecule

    @classmethod
    def starting(cls, gain: Floats, autofluorescence: Floats, spot_width: float) -> Self:
        bits = len(gain)
        return cls(
            gain=gain,
            autofluorescence=autofluorescence,
            noise_scale=np.ones(bits),
            sharpening=np.full(bits, constants.FIRST_SHARPENING),
            dropout=np.full(bits, constants.FIRST_DROPOUT),
            off_weights=np.outer(constants.FIRST_OFF_WEIGHTS, np.ones(bits)),
            distortion=np.zeros((bits, TERMS, 2)),
            illumination=np.zeros(TERMS),
            crosstalk=np.zeros((bits, bits)),
            carry_over=np.zeros((bits, bits)),
            psf=simple_psf()[None],
            psf_of_bit=np.zeros(bits),
            spot_width=spot_width,
            typical_width=spot_width,
        )

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        """A parameter that a saved model lacks keeps its starting value."""
        values: dict[str, Any] = {}
        for spec in fields(cls):
            array = arrays.get(_SAVED_AS.get(spec.name, spec.name))
            if array is not None:
                values[spec.name] = array if np.ndim(array) else float(array)
        return replace(cls.starting(values["gain"], values["autofluorescence"], values["spot_width"]), **values)

    def arrays(self) -> dict[str, Floats]:
        names = [spec.name for spec in fields(self)]
        return {_SAVED_AS.get(name, name): np.array(getattr(self, name), dtype=float) for name in names}

    def seems_dead(self, noise: Floats) -> Bools:
        """The bits that mostly drop out, or whose gain over this noise is far below the others'."""
        strength = self.gain / noise
        is_weak = strength < constants.DEAD_STRENGTH * np.median(strength)
        dead: Bools = is_weak | (self.dropout > constants.DEAD_DROPOUT)
        return dead

    @property
    def bit_psfs(self) -> Floats:
        """(bits, defocuses, radii)."""
        psfs: Floats = self.psf[self.psf_of_bit.astype(int)]
        return psfs

    @property
    def unmixing(self) -> Floats | None:
        """The matrix that gives each bit's own light from the images, or None where nothing leaks.

            images = (1 + crosstalk) (1 - carry_over)^-1 own light

        The inverse stands there because what one round leaves is left again by the next.
        """
        if not (self.crosstalk.any() or self.carry_over.any()):
            return None
        identity = np.eye(len(self.gain))
        return (identity - self.carry_over) @ np.linalg.inv(identity + self.crosstalk)


class Likelihood(NamedTuple):
    """All that a posterior depends on, in float32 and int32. The kernels read each field by its name."""

    gain: Floats
    noise_scale: Floats
    dropout: Floats
    off_weights: Floats
    autofluorescence: Floats  # (bits,) its pattern in gains, with a median of 1
    lit_bits: Ints  # (largest weight, words) the bits that each word lights, padded with the number of bits
    rates: Floats  # (words,) molecules per pixel; for a table, prior odds against no molecule
    nonspecific_lit: Floats  # (kinds, bits) the probability that a non-specific spot of each kind lights each bit
    nonspecific_rate: np.float32  # of each kind, in the unit of `rates`
    usual_weight: np.float32  # how many bits the median word lights
    bit_spread: np.float32
    brightness_spread: np.float32
    dim_share: np.float32
    added: np.float32  # the odds that a molecule lights one given bit outside its word
    lump_misfit: np.float32
    jitter: np.float32
    typical_width: np.float32
    width_spread: np.float32

    @property
    def words(self) -> Bools:
        """(words, bits)."""
        words: Bools = (self.lit_bits[:, :, None] == np.arange(len(self.gain))).any(axis=0)
        return words


def likelihood_of(model: NoiseModel, bits: Sequence[Bit], words: Bools, prior: Floats) -> Likelihood:
    pattern = model.autofluorescence / model.gain
    pattern = np.clip(pattern / np.median(pattern), *constants.AUTOFLUORESCENCE_RANGE)
    lit_first = np.sort(np.where(words, np.arange(len(bits)), len(bits)))
    largest_weight = words.sum(axis=1).max()
    return Likelihood(
        gain=_single(model.gain),
        noise_scale=_single(model.noise_scale),
        dropout=_single(model.dropout),
        off_weights=_single(model.off_weights),
        autofluorescence=_single(pattern),
        lit_bits=np.ascontiguousarray(lit_first[:, :largest_weight].T, np.int32),
        rates=_single(model.density * prior),
        nonspecific_lit=_single(_nonspecific_kinds(bits, usual_weight(words))),
        nonspecific_rate=np.float32(model.density * model.nonspecific),
        usual_weight=np.float32(usual_weight(words)),
        bit_spread=np.float32(model.bit_spread),
        brightness_spread=np.float32(model.brightness_spread),
        dim_share=np.float32(model.dim_share),
        added=np.float32(model.added / (1 - model.added) / max(len(bits) - usual_weight(words), 1)),
        lump_misfit=np.float32(model.lump_misfit),
        jitter=np.float32(model.jitter),
        typical_width=np.float32(model.typical_width),
        width_spread=np.float32(model.width_spread),
    )


def _nonspecific_kinds(bits: Sequence[Bit], weight: int) -> Floats:
    """A probe that bound off target lights any few bits, and a speck most bits of one colour, or of two.

    Dirt shines in one colour, and a granule of the cell's own has a broader spectrum.
    """
    kinds = [np.full(len(bits), constants.NONSPECIFIC_BITS * weight / len(bits))]
    colours = np.array([bit.colour for bit in bits])
    names = np.unique(colours)
    pairs = combinations(names, 2) if len(names) <= constants.SPECK_MOST_COLOURS else ()
    for shown in (*names, *pairs):
        own = np.isin(colours, shown)
        if constants.SPECK_FEWEST_BITS <= own.sum() < len(bits):
            kinds.append(np.where(own, constants.SPECK_OWN_COLOUR, constants.SPECK_OTHER_COLOURS))
    return np.array(kinds)


def _single(values: Floats) -> Floats:
    return np.array(values, np.float32, order="C")


def usual_weight(words: Bools) -> int:
    return int(np.median(words.sum(axis=1)))


def canonical_order(words: Bools) -> Ints:
    """Decoders take the words in this order, so that neither names nor the order of rows change a call."""
    return np.lexsort(words.T)
