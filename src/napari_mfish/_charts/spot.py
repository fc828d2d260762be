"""Charts of one spot in every bit."""

import math
from collections.abc import Sequence

import numpy as np

from napari_mfish._charts.chart import Bars, Caption, Chart, Line, Mark, Picture, bit_ticks, outline
from napari_mfish._core.arrays import Bools, Floats, Ints

_PER_ROW = 8  # patches
_GAP = 1  # image pixels between patches
_CAPTION_HEIGHT = 4  # image pixels above each patch, for the bit's number
_WHITE = 255


def patch_chart(patches: Floats, lit: Bools) -> Chart:
    """The spot's image in each bit, with a frame around those that its codeword lights.

    `patches` is (bits, side, side), in counts above the background with the spot at the centre. `lit` is (bits,).
    """
    bits, side, _ = patches.shape
    column_width = side + _GAP
    row_height = side + _GAP + _CAPTION_HEIGHT
    width = _PER_ROW * column_width
    height = math.ceil(bits / _PER_ROW) * row_height
    pixels = np.zeros((height, width, 4), np.uint8)
    captions = []
    frames = []
    for bit, grey in enumerate(_grey_levels(patches)):
        row, column = divmod(bit, _PER_ROW)
        top = row * row_height + _CAPTION_HEIGHT
        left = column * column_width
        pixels[top : top + side, left : left + side] = np.dstack([grey, grey, grey, np.full_like(grey, _WHITE)])
        top_y = height - top  # rows run down, and y runs up
        colour = "warm" if lit[bit] else "muted"
        captions.append(Caption(left + side / 2, top_y + _CAPTION_HEIGHT / 2, str(bit + 1), colour, anchor=(0.5, 0.5)))
        if lit[bit]:
            frames.append(outline(left, top_y - side, side))
    marks: list[Mark] = [Picture(pixels), Line.joining(frames, "warm", width=2), *captions]
    return Chart("The spot in every bit", marks, x_range=(-1, width), y_range=(0, height), axes=False, square=True)


def intensity_chart(intensities: Floats, lit: Bools, gene: str, bit_names: Sequence[str]) -> Chart:
    """The spot's peak heights (bits,), in counts, against the bits `lit` in its `gene`, which is "" without a call."""
    bits = np.arange(1, len(lit) + 1)
    labels = np.array(bit_names)
    marks = [
        Bars(bits[lit], intensities[lit], "warm", f"lit in {gene}" if gene else "", labels=labels[lit].tolist()),
        Bars(bits[~lit], intensities[~lit], "muted", "dark" if gene else "", labels=labels[~lit].tolist()),
    ]
    return Chart("Intensities against the codeword", marks, "Bit", "Peak height", x_ticks=bit_ticks(len(bits)))


def _grey_levels(patches: Floats) -> Ints:
    """One contrast for all bits, so that they can be compared. It is set by the spot, not by its neighbours."""
    middle = patches.shape[1] // 2
    centre = slice(middle - 1, middle + 2)
    brightest = float(patches[:, centre, centre].max())
    gain = _WHITE / brightest if brightest > 0 else 0.0
    return (gain * patches).clip(0, _WHITE).astype(np.uint8)
