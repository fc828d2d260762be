"""Charts of an experiment's fields: their counts, their places on the stage and their shifts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from napari_mfish._charts.calls import BLANK_COLOUR, GENE_COLOUR
from napari_mfish._charts.chart import Bars, Chart, Dots, bit_ticks
from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._io.wording import named_fields

_FAINTEST = 0.05  # the opacity of a field with no calls, which should still be seen
_DARKEST = 0.85  # and of the field with the most, through which an overlap should show
_FEW_FIELDS = 4  # whose dots can be large without hiding each other
_LARGE_DOT = 9  # pixels
_SMALL_DOT = 4
_AXIS_LETTERS = 60  # that fit below the bars; with more, the fields' names show only under the mouse
_SIDESTEP = 0.1  # bits to each side, which parts x from y
_HEADROOM = 1.1  # a factor beyond the largest shift
_SHIFT_LEVELS = 50  # from zero to the largest shift: dots on one level hide each other


@dataclass(frozen=True, eq=False)
class FieldCounts:
    """Each array is (fields,)."""

    fovs: Ints
    gene_calls: Ints
    blank_calls: Ints
    names: Mapping[int, str] = field(default_factory=dict)  # by fov, where the fields have any

    @property
    def labels(self) -> list[str]:
        fields = zip(self.fovs, self.gene_calls, self.blank_calls, strict=True)
        return [
            f"{named_fields([fov], self.names)}: {genes:,} gene calls, {blanks:,} blank calls"
            for fov, genes, blanks in fields
        ]


def counts_per_field(counts: FieldCounts) -> Chart:
    marks = [
        Bars(counts.fovs, counts.gene_calls, GENE_COLOUR, "genes", labels=counts.labels),
        Bars(counts.fovs, counts.blank_calls, BLANK_COLOUR, "blanks", labels=counts.labels),
    ]
    longest = max(map(len, counts.names.values()), default=0)
    names_fit = longest and (longest + 1) * (np.ptp(counts.fovs) + 1) <= _AXIS_LETTERS
    ticks = {float(fov): name for fov, name in counts.names.items()} if names_fit else None
    return Chart("Calls in each field", marks, "Field", "Calls", x_ticks=ticks)


def stage_map(counts: FieldCounts, origins: Floats, sizes: Floats) -> Chart:
    """The fields where they lie, shaded by their gene calls. `origins` and `sizes` are (fields, 2), (x, y) in µm."""
    x, y = origins.T
    width, height = sizes.T
    opacity = np.interp(counts.gene_calls, (0, counts.gene_calls.max(initial=1)), (_FAINTEST, _DARKEST))
    fields = Bars(x + width / 2, y + height, GENE_COLOUR, width=width, bottom=y, labels=counts.labels, opacity=opacity)
    return Chart("The fields on the stage", [fields], "Global x (µm)", "Global y (µm)", square=True, y_down=True)


def shifts_per_bit(shifts: Floats) -> Chart:
    """How far each bit lies from its field's first. `shifts` is (fields, bits, 2), (y, x) in pixels."""
    fields, bits, _ = shifts.shape
    largest = np.nanmax(np.abs(shifts), initial=1)
    size = _LARGE_DOT if fields <= _FEW_FIELDS else _SMALL_DOT
    bit_x, shift_x = _distinct(shifts[..., 1], largest / _SHIFT_LEVELS)
    bit_y, shift_y = _distinct(shifts[..., 0], largest / _SHIFT_LEVELS)
    marks = [
        Dots(bit_x - _SIDESTEP, shift_x, "accent", "x", size),
        Dots(bit_y + _SIDESTEP, shift_y, "warm", "y", size),
    ]
    return Chart(
        "Each bit's shift in each field",
        marks,
        "Bit",
        "Shift (px)",
        x_range=(0.5, bits + 0.5),
        y_range=(-_HEADROOM * largest, _HEADROOM * largest),
        x_ticks=bit_ticks(bits),
    )


def _distinct(values: Floats, resolution: float) -> tuple[Ints, Floats]:
    """The bit, from 1, and the value of those of (fields, bits) that can be told apart: a few among many fields."""
    known = np.isfinite(values)
    bit = np.nonzero(known)[1]
    level = np.rint(values[known] / resolution).astype(int)
    _, first = np.unique(level * values.shape[1] + bit, return_index=True)
    return bit[first] + 1, values[known][first]
