"""Which calls to draw and to label, and in what colours. Plain arrays, so that it runs in a worker."""

import colorsys
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.codebook import Codebook, Genes
from napari_mfish._gui.canvas.layers import MOST_POINTS
from napari_mfish._gui.canvas.viewport import View
from napari_mfish._gui.transcripts import Transcripts

MOST_LABELS = 70  # napari is slow to draw text
_CANDIDATES_PER_LABEL = 12  # calls that are considered, since most lie under another's label
LABEL_HEIGHT = 17  # screen pixels
_LETTER_WIDTH = 7.5  # screen pixels, on average
_LABEL_PADDING = 8  # screen pixels of a label's width
_HEADROOM = 1.4 * LABEL_HEIGHT  # above a call, for its label to fit on the canvas
_LINE_SPACING = 1.7 * LABEL_HEIGHT  # between labels above each other, which leaves the upper one's dot in sight

_DOT = 3.5  # pixels of the image, about a spot's width
_LEAST_DOT = 5.5  # screen pixels
_OPEN_SYMBOL_SCALE = 1.5  # a cross or a ring needs more room than a dot
_CHUNK = 2**17  # calls looked at in one go, so that the search can end early

_REJECTED = (1.0, 0.3, 0.3, 1.0)  # RGBA
_BLANK = (1.0, 0.62, 0.1, 1.0)
_HASH_RANGE = 2**32
_HASH_MULTIPLIER = 2654435761  # the range over the golden ratio, which spreads neighbouring hashes apart
_LIGHTNESSES = (0.56, 0.66, 0.76)  # tell genes of like hue apart
_SATURATION = 0.95
# Pure blue is too dark to read on tissue, so the hues around it move part of the way to a higher lightness.
_BLUE_HUE = 0.68
_BLUE_WIDTH = 0.12
_BLUE_LIGHTNESS = 0.8
_BLUE_LIFT = 0.6


class Selection(NamedTuple):
    calls: Ints  # indices into the transcripts
    is_complete: bool  # False for a sample of those in view


@dataclass(frozen=True)
class Showing:
    """What the user has chosen to see."""

    hidden: frozenset[str] = frozenset()
    blanks: bool = False
    rejected: bool = False  # the calls below q
    labels: bool = True


@lru_cache(maxsize=4)
def gene_colours(genes: Genes) -> Floats:
    """RGBA for each. A gene's colour follows from its name alone, so it is the same in every experiment."""
    colours = np.tile(_BLANK, (len(genes.names), 1))
    for gene in np.flatnonzero(~genes.is_blank):
        colours[gene, :3] = _gene_colour(genes.names[gene])
    return colours


def word_colours(codebook: Codebook) -> Floats:
    return gene_colours(codebook.genes)[codebook.genes.of_word]


def _gene_colour(name: str) -> tuple[float, float, float]:
    number = zlib.crc32(name.encode(errors="replace")) * _HASH_MULTIPLIER % _HASH_RANGE
    hue = number / _HASH_RANGE
    lightness = _LIGHTNESSES[number % len(_LIGHTNESSES)]
    blueness = max(0.0, 1 - abs(hue - _BLUE_HUE) / _BLUE_WIDTH)
    lightness += _BLUE_LIFT * blueness * (_BLUE_LIGHTNESS - lightness)
    return colorsys.hls_to_rgb(hue, lightness, _SATURATION)


def _shown_genes(genes: Genes, showing: Showing) -> Bools:
    shown = np.array([name not in showing.hidden for name in genes.names])
    return np.where(genes.is_blank, showing.blanks, shown)


def choose(transcripts: Transcripts, q: float, showing: Showing, view: View) -> Selection:
    """The calls to draw: all that the user chose to see or, if those are too many, a sample of the view."""
    genes = transcripts.codebook.genes
    shown = _shown_genes(genes, showing)
    is_shown = shown[genes.of_word]
    least_posterior = 0.0 if showing.rejected else q
    is_complete = bool(transcripts.counts_at(least_posterior)[shown].sum() <= MOST_POINTS)
    found = [np.empty(0, np.int64)]
    for start in range(0, len(transcripts.word), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        wanted = is_shown[transcripts.word[chunk]] & (transcripts.posterior[chunk] >= least_posterior)
        if not is_complete:
            wanted &= view.holds(transcripts.zyx[chunk])
        found.append(start + np.flatnonzero(wanted))
        if sum(map(len, found)) >= MOST_POINTS:
            break
    return Selection(np.concatenate(found)[:MOST_POINTS], is_complete)


def dot_size(view: View) -> float:
    """napari's own lower limit would not do: a dot that it enlarges loses half its width to a border."""
    return max(_DOT, _LEAST_DOT / view.zoom)


def point_properties(transcripts: Transcripts, chosen: Ints, q: float, size: float = _DOT) -> dict[str, Any]:
    """The features and looks of these calls, as a Points layer takes them."""
    codebook = transcripts.codebook
    word = transcripts.word[chosen]
    posterior = transcripts.posterior[chosen]
    blank = codebook.is_blank[word]
    accepted = posterior >= q
    names, codes = np.unique(codebook.names, return_inverse=True)
    gene = pd.Categorical.from_codes(codes[word], names)
    properties = {
        "features": pd.DataFrame({"gene": gene, "posterior": posterior, "blank": blank, "accepted": accepted}),
        "face_color": np.where(accepted[:, None], word_colours(codebook)[word], _REJECTED),
        "symbol": "disc",  # napari is faster with one symbol and one size for all
        "size": size,
    }
    is_dot = accepted & ~blank
    if not is_dot.all():
        properties["symbol"] = np.select([is_dot, accepted], ["disc", "x"], "ring")
        properties["size"] = np.where(is_dot, size, _OPEN_SYMBOL_SCALE * size)
    return properties


def choose_labels(transcripts: Transcripts, drawn: Ints, q: float, view: View) -> Ints:
    """Of the accepted calls that are drawn and in view, as many as can be labelled without overlap or clipping."""
    if not view.from_above:
        return drawn[:0]
    eligible = view.holds(transcripts.zyx[drawn]) & (transcripts.posterior[drawn] >= q)
    candidates = drawn[eligible][: _CANDIDATES_PER_LABEL * MOST_LABELS]
    centre = (view.low + view.high)[1:] / 2
    down, across = view.to_screen @ (transcripts.zyx[candidates, 1:] - centre).T  # screen pixels from the centre
    widths = label_widths(transcripts, candidates)
    canvas_height, canvas_width = view.canvas
    free = (down - _HEADROOM > -canvas_height / 2) & (2 * abs(across) + widths < canvas_width)
    chosen: list[int] = []
    while free.any() and len(chosen) < MOST_LABELS:
        first = int(free.argmax())
        chosen.append(first)
        clear_sideways = abs(across - across[first]) > (widths + widths[first]) / 2 + _LETTER_WIDTH
        clear_vertically = abs(down - down[first]) > _LINE_SPACING
        free &= clear_sideways | clear_vertically
    return candidates[chosen]


def label_widths(transcripts: Transcripts, calls: Ints) -> Floats:
    """In screen pixels."""
    letters = [len(transcripts.codebook.names[word]) for word in transcripts.word[calls]]
    widths: Floats = _LABEL_PADDING + _LETTER_WIDTH * np.array(letters, float)
    return widths
