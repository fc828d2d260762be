"""Fields that are drawn from the soft model's parameters: one registered plane, evenly filled, on a flat background.

Every random number belongs to a molecule and to the place of a bit in its word. So under two codebooks a field has
the same molecules, as bright and with the same faults, among the same strays and the same noise.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Bit, Field
from napari_mfish._core.results import Model
from napari_mfish._model import constants
from napari_mfish._model.soft.parameters import NoiseModel, usual_weight
from napari_mfish._simulation.microscope import draw_gaussians

# Photons in a pixel. No model records the camera's gain, so all its noise is taken for the shot noise of this much.
_BACKGROUND = 250.0
_STRAY_SPREAD = 0.6  # of the brightness of each kind of stray: half the step from one of STRAY_SCALES to the next
_STRAY_AREA = 3.0  # squared widths around a molecule, within which a stray shows in its flux: a disc of one width
_CLEAREST_RECORDED = constants.ASINH_NOISE / constants.ASINH_LEAST_SCALE  # the signal at which the scale has its floor
# Times that signal, assumed for a bit that reaches it. Overlaps and strays then make most errors, and not the noise.
_CLEARER = 2.0
_LARGEST_CORRECTION = 2.0  # factor, in one step; a rate that was fitted on a few events is noisy
_TINY = 1e-9  # in place of a zero divisor


@dataclass(frozen=True, eq=False)
class FittedScene:
    """The names and units are those of `NoiseModel`, unless said."""

    signal: Floats  # (bits,) a typical molecule's intensity over its standard error, as in `Spots`
    dropout: Floats  # (bits,)
    strays: Floats  # (STRAY_SCALES, bits) for each pixel
    density: float
    width: float  # pixels; of the typical molecule
    width_spread: float
    brightness_spread: float
    bit_spread: float
    dim_share: float
    added: float
    jitter: float
    nonspecific: float

    @classmethod
    def of(cls, model: Model, bits: Ints | slice = slice(None)) -> Self:
        """The scene that a model describes, in these of its bits. Only the mixture's scale records the noise."""
        soft = NoiseModel.from_arrays(model.soft)
        intensity = soft.gain / (2 * np.pi * soft.spot_width**2)
        noise = model.mixture.scale / constants.ASINH_NOISE
        stray_weights = soft.off_weights[-len(constants.STRAY_SCALES) :] - constants.LEAST_OFF_WEIGHT
        return cls(
            signal=(intensity / noise)[bits],
            dropout=soft.dropout[bits],
            strays=stray_weights[:, bits].clip(0) / (_STRAY_AREA * soft.typical_width**2),
            density=soft.density,
            width=soft.typical_width,
            width_spread=soft.width_spread,
            brightness_spread=soft.brightness_spread,
            bit_spread=soft.bit_spread,
            dim_share=soft.dim_share,
            added=soft.added,
            jitter=soft.jitter,
            nonspecific=max(soft.nonspecific - constants.LEAST_NONSPECIFIC, 0.0) / constants.UNSEEN_NONSPECIFIC,
        )

    def first_guess(self) -> Self:
        """Where to begin the search for a scene whose images are fitted as this one."""
        is_clearer = np.isclose(self.signal, _CLEAREST_RECORDED)
        return replace(self, signal=np.where(is_clearer, _CLEARER, 1) * self.signal, nonspecific=0.0)

    def corrected(self, found: "FittedScene", wanted: "FittedScene") -> Self:
        """One step towards the scene whose images are fitted as `wanted`, given that this one's were as `found`.

        A fit is biased: it misses faint molecules, and takes a spot's skirt for background. Each parameter is scaled
        alike in all bits.
        """
        changes = {}
        for name in (spec.name for spec in fields(self)):
            factor = (wanted._level(name) + _TINY) / (found._level(name) + _TINY)
            changes[name] = getattr(self, name) * float(np.clip(factor, 1 / _LARGEST_CORRECTION, _LARGEST_CORRECTION))
        # A fit also takes overlapping molecules and strays for non-specific spots, so only the shortfall is drawn.
        changes["nonspecific"] = max(self.nonspecific + wanted.nonspecific - found.nonspecific, 0.0)
        return replace(self, **changes)

    def _level(self, name: str) -> float:
        """A parameter's mean over the bits. A fit hardly tells the kinds of stray apart, so their light is summed."""
        values = np.dot(constants.STRAY_SCALES, self.strays) if name == "strays" else getattr(self, name)
        return float(np.mean(values))


class Truth(NamedTuple):
    yx: Floats  # (molecules, 2) in pixels
    gene: Ints  # (molecules,) rows of the codebook


class _Spots(NamedTuple):
    """A row for each bit that each emitter lights."""

    bit: Ints
    yx: Floats
    flux: Floats  # gains
    width: Floats


def draw_field(
    scene: FittedScene, codebook: Codebook, shares: Floats, side: int, seed: tuple[int, ...]
) -> tuple[Field, Truth]:
    """A square field of `side` pixels and its molecules, whose genes are drawn with these `shares`, (words,)."""
    rng = np.random.default_rng(seed)
    count = rng.poisson(scene.density * side**2)
    truth = Truth(_anywhere(count, side, rng), rng.choice(len(shares), count, p=shares))
    kinds = (
        _molecules(scene, truth, codebook.words, rng),
        _nonspecific_spots(scene, usual_weight(codebook.words), side, rng),
        _strays(scene, side, rng),
    )
    spots = _Spots._make(map(np.concatenate, zip(*kinds, strict=True)))
    noise = np.sqrt(_BACKGROUND / np.pi) / scene.width  # of a height that is measured with a matched filter
    heights = spots.flux * scene.signal[spots.bit] * noise * (scene.width / spots.width) ** 2
    images = []
    for bit in range(len(codebook.bit_names)):
        own = spots.bit == bit
        light = _BACKGROUND + draw_gaussians((side, side), spots.yx[own], heights[own], spots.width[own])
        # Not Poisson's numbers, which would differ everywhere once one pixel's light did.
        noisy = light + np.sqrt(light) * rng.standard_normal(light.shape, np.float32)
        images.append(noisy[None].astype(np.float32))
    bits = tuple(Bit(name, round_, "") for round_, name in enumerate(codebook.bit_names))
    return Field(0, bits, tuple(images)), truth


def _molecules(scene: FittedScene, truth: Truth, words: Bools, rng: np.random.Generator) -> _Spots:
    count = len(truth.gene)
    bits = words.shape[1]
    is_dim = rng.random(count) < scene.dim_share
    log_brightness = rng.normal(0, scene.brightness_spread, count)
    log_brightness += is_dim * rng.normal(constants.DIM_CENTRE, constants.DIM_SPREAD, count)

    # These arrays are (molecules, places): first the bits of the word, then the others.
    bit = np.argsort(~words, axis=1, kind="stable")[truth.gene]
    weight = words.sum(axis=1)[truth.gene, None]
    place = np.arange(bits)
    is_dropped = rng.random((count, bits)) < scene.dropout[bit]
    remainder = constants.FAINT_FLUX * (rng.random((count, bits)) < constants.FAINT_SHARE)
    added_place = weight + (rng.random((count, 1)) * (bits - weight)).astype(int)
    is_added = (place == added_place) & (rng.random((count, 1)) < scene.added)
    kept = np.where(place < weight, np.where(is_dropped, remainder, 1), is_added)
    return _spots_of(scene, truth.yx, bit, kept * np.exp(log_brightness)[:, None], rng)


def _nonspecific_spots(scene: FittedScene, weight: int, side: int, rng: np.random.Generator) -> _Spots:
    count = rng.poisson(scene.nonspecific * scene.density * side**2)
    bits = len(scene.signal)
    is_lit = rng.random((count, bits)) < constants.NONSPECIFIC_BITS * weight / bits
    spread = np.hypot(scene.brightness_spread, constants.NONSPECIFIC_SPREAD)
    brightness = rng.lognormal(constants.NONSPECIFIC_DIMNESS, spread, (count, 1))
    bit = np.broadcast_to(np.arange(bits), is_lit.shape)
    return _spots_of(scene, _anywhere(count, side, rng), bit, is_lit * brightness, rng)


def _strays(scene: FittedScene, side: int, rng: np.random.Generator) -> _Spots:
    counts = rng.poisson(scene.strays * side**2).ravel()
    kind, bit = np.indices(scene.strays.shape).reshape(2, -1).repeat(counts, axis=1)
    flux = np.take(constants.STRAY_SCALES, kind) * rng.lognormal(0, _STRAY_SPREAD, len(kind))
    return _Spots(bit, _anywhere(len(bit), side, rng), flux, np.full(len(bit), scene.width))


def _spots_of(scene: FittedScene, yx: Floats, bit: Ints, flux: Floats, rng: np.random.Generator) -> _Spots:
    """Of emitters at `yx` that put this mean `flux` into each `bit`, both (emitters, places)."""
    width = scene.width * rng.lognormal(0, scene.width_spread, len(yx))
    scattered = flux * rng.lognormal(0, scene.bit_spread, flux.shape)
    moved = yx[:, None] + rng.normal(0, scene.jitter, (*flux.shape, 2))
    emitter, place = np.nonzero(flux)
    return _Spots(bit[emitter, place], moved[emitter, place], scattered[emitter, place], width[emitter])


def _anywhere(count: int, side: int, rng: np.random.Generator) -> Floats:
    return rng.uniform(0, side - 1, (count, 2))
