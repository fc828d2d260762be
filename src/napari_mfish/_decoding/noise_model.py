"""The soft decoder's fitted parameters, and their form for the kernels."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from napari_mfish._backends import layout as at
from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Bit


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """Spreads are standard deviations of logarithms. The defaults are where a fit starts, and what few spots keep."""

    gain: Floats  # (bits,) the flux of a typical molecule, in camera counts
    noise_scale: Floats  # (bits,) variance of a spot's flux, over what the pixels' noise predicts
    dropout: Floats  # (bits,)
    off_weights: Floats  # (OFF_COMPONENTS, bits)
    magnification: Floats  # (bits,)
    crosstalk: Floats  # (bits, bits) the share of the column's light that shows in the row
    spot_width: float  # of the filter that finds peaks, in pixels
    typical_width: float
    width_spread: float = 0.2
    bit_spread: float = 0.45
    brightness_spread: float = 0.7
    jitter: float = 0.4  # pixels
    density: float = 0.003  # molecules for each pixel of tissue; for a table, the odds that a spot is a molecule
    granules: float = 0.01  # for each molecule
    clutter: float = 0.1  # likewise

    @classmethod
    def starting(cls, gain: Floats, spot_width: float) -> Self:
        bits = len(gain)
        weights = np.tile(np.array([0.6, 0.1, 0.1, 0.1, 0.1])[:, None], bits)
        zeros = np.zeros(bits)
        return cls(gain, zeros + 1, zeros + 0.08, weights, zeros, np.zeros((bits, bits)), spot_width, spot_width)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats]) -> Self:
        values: dict[str, Any] = {name: array if np.ndim(array) else float(array) for name, array in arrays.items()}
        return cls(**values)

    def arrays(self) -> dict[str, Floats]:
        return {spec.name: np.array(getattr(self, spec.name), dtype=float) for spec in fields(self)}

    @property
    def unmixing(self) -> Floats | None:
        return np.linalg.inv(np.eye(len(self.gain)) + self.crosstalk) if self.crosstalk.any() else None


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The codebook's words, in an order that does not depend on its rows or names, and then the granules'."""

    words: Bools
    rows: Ints  # in the codebook, for each of its words
    weight: int  # the usual number of bits that a word lights

    @classmethod
    def of(cls, codebook: Codebook, bits: Sequence[Bit]) -> Self:
        rows = np.lexsort(codebook.words.T)
        colours = np.array([bit.colour for bit in bits])
        # Autofluorescence shines in every round: in every colour, or in one.
        shapes = np.unique([np.ones(len(bits), bool), *(colours == colour for colour in set(colours))], axis=0)
        granules = shapes[shapes.sum(axis=1) > codebook.words.sum(axis=1).max() + 1]
        return cls(np.concatenate([codebook.words[rows], granules]), rows, usual_weight(codebook))

    def codebook_rows(self, hypotheses: Ints) -> Ints:
        """-1 for a granule, as for none."""
        return np.append(self.rows, np.full(len(self.words) - len(self.rows) + 1, -1))[hypotheses]  # type: ignore[no-any-return]


def usual_weight(codebook: Codebook) -> int:
    return int(np.median(codebook.words.sum(axis=1)))


def likelihood(backend: Backend, model: NoiseModel, hypotheses: Hypotheses, prior: Floats) -> at.Likelihood:
    shared = np.zeros(at.CLUTTER_LIT + 1, np.float32)
    shared[at.BIT_SPREAD], shared[at.BRIGHTNESS_SPREAD] = model.bit_spread, model.brightness_spread
    shared[at.TYPICAL_WIDTH], shared[at.WIDTH_SPREAD] = model.typical_width, model.width_spread
    shared[at.JITTER], shared[at.RANK] = model.jitter, hypotheses.weight - 1
    shared[at.CLUTTER] = model.density * model.clutter
    shared[at.CLUTTER_LIT] = 0.6 * hypotheses.weight / len(model.gain)
    per_bit = np.vstack([model.gain, model.noise_scale, model.dropout, model.off_weights])
    granules = len(hypotheses.words) - len(hypotheses.rows)
    rates = model.density * np.append(prior[hypotheses.rows], np.full(granules, model.granules / max(granules, 1)))
    starts = np.append(0, hypotheses.words.sum(axis=1).cumsum())
    return at.Likelihood(
        backend.upload(shared),
        backend.upload(per_bit.astype(np.float32)),
        backend.upload(starts.astype(np.int32)),
        backend.upload(np.nonzero(hypotheses.words)[1].astype(np.int32)),
        backend.upload(rates.astype(np.float32)),
    )
