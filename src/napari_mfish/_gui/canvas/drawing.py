"""Which calls to draw and to label, and in what colours. Plain arrays, so that it runs in a worker."""

import colorsys
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._gui.canvas.layers import MOST_POINTS
from napari_mfish._gui.canvas.viewport import View
from napari_mfish._gui.transcripts import Transcripts

MOST_LABELS = 70
LABEL_HEIGHT = 17  # screen pixels
_LETTER_WIDTH = 7.5
_DOT = 3.5  # pixels of the image
_LEAST_DOT = 5.5  # screen pixels
_CHUNK = 2**17
_REJECTED = (1.0, 0.3, 0.3, 1.0)
_BLANK = (1.0, 0.62, 0.1, 1.0)


@dataclass(frozen=True)
class Showing:
    """What the user has chosen to see."""

    hidden: frozenset[str] = frozenset()
    blanks: bool = False
    rejected: bool = False  # the calls below q
    labels: bool = True


@lru_cache(maxsize=4)
def word_colours(codebook: Codebook) -> Floats:
    """RGBA for each word. A gene's colour follows from its name alone, so it is the same in every experiment."""
    colours = np.tile(_BLANK, (len(codebook.names), 1))
    for word in np.flatnonzero(~codebook.is_blank):
        number = zlib.crc32(codebook.names[word].encode(errors="replace")) * 2654435761 % 2**32
        hue, lightness = number / 2**32, (0.56, 0.66, 0.76)[number % 3]
        blueness = max(0.0, 1 - abs(hue - 0.68) / 0.12)  # pure blue is too dark to read on tissue
        colours[word, :3] = colorsys.hls_to_rgb(hue, lightness + 0.6 * blueness * (0.8 - lightness), 0.95)
    return colours


def shown_words(codebook: Codebook, showing: Showing) -> Bools:
    shown = np.array([name not in showing.hidden for name in codebook.names])
    return np.where(codebook.is_blank, showing.blanks, shown)


def choose(transcripts: Transcripts, q: float, showing: Showing, view: View) -> tuple[Ints, bool]:
    """The calls to draw, and whether they are all that the user chose to see: if too many, a sample of the view."""
    shown, least = shown_words(transcripts.codebook, showing), 0.0 if showing.rejected else q
    whole = bool(transcripts.counts_at(least)[shown].sum() <= MOST_POINTS)
    found = [np.empty(0, np.int64)]
    for start in range(0, len(transcripts.word), _CHUNK):
        part = slice(start, start + _CHUNK)
        wanted = shown[transcripts.word[part]] & (transcripts.posterior[part] >= least)
        found.append(start + np.flatnonzero(wanted if whole else wanted & view.holds(transcripts.zyx[part])))
        if sum(map(len, found)) >= MOST_POINTS:
            break
    return np.concatenate(found)[:MOST_POINTS], whole


def dot_size(view: View) -> float:
    """napari's own lower limit would not do: a dot that it enlarges loses half its width to a border."""
    return max(_DOT, _LEAST_DOT / view.zoom)


def point_properties(transcripts: Transcripts, chosen: Ints, q: float, size: float = _DOT) -> dict[str, Any]:
    """The features and looks of these calls, as a Points layer takes them."""
    codebook, word, posterior = transcripts.codebook, transcripts.word[chosen], transcripts.posterior[chosen]
    blank, accepted = codebook.is_blank[word], posterior >= q
    names, codes = np.unique(codebook.names, return_inverse=True)
    gene = pd.Categorical.from_codes(codes[word], names)
    plain = bool((accepted & ~blank).all())
    return {
        "features": pd.DataFrame({"gene": gene, "posterior": posterior, "blank": blank, "accepted": accepted}),
        "face_color": np.where(accepted[:, None], word_colours(codebook)[word], _REJECTED),
        "symbol": "disc" if plain else np.where(accepted, np.where(blank, "x", "disc"), "ring"),
        "size": size if plain else np.where(accepted & ~blank, size, 1.5 * size),
    }


def choose_labels(transcripts: Transcripts, drawn: Ints, q: float, view: View) -> Ints:
    """Of the accepted calls that are drawn and in view, as many as can be labelled without overlap or clipping."""
    if not view.from_above:
        return drawn[:0]
    drawn = drawn[view.holds(transcripts.zyx[drawn]) & (transcripts.posterior[drawn] >= q)][: 12 * MOST_LABELS]
    rows, columns = view.to_screen @ (transcripts.zyx[drawn, 1:] - (view.low + view.high)[1:] / 2).T
    widths = label_widths(transcripts, drawn)
    free = (rows - 1.4 * LABEL_HEIGHT > -view.canvas[0] / 2) & (2 * abs(columns) + widths < view.canvas[1])
    chosen = list[int]()
    while free.any() and len(chosen) < MOST_LABELS:
        chosen.append(at := int(free.argmax()))
        beside = abs(columns - columns[at]) > (widths + widths[at]) / 2 + _LETTER_WIDTH
        free &= beside | (abs(rows - rows[at]) > 1.7 * LABEL_HEIGHT)
    return drawn[chosen]


def label_widths(transcripts: Transcripts, calls: Ints) -> Floats:
    """In screen pixels."""
    return np.array([8 + _LETTER_WIDTH * len(transcripts.codebook.names[word]) for word in transcripts.word[calls]])
