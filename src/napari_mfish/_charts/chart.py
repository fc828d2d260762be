"""What a plot shows, as plain arrays: drawn live in the docks and saved by `chart_files`.

A colour is a role of the theme (text, muted, faint, accent, warm, good, bad) or "#rrggbb".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from napari_mfish._core.arrays import Floats

# On paper, and in napari's light theme.
LIGHT = {
    "text": "#1e1e21", "muted": "#62666d", "faint": "#bfbcb9", "accent": "#2260c9", "warm": "#b05e00",
    "good": "#147a52", "bad": "#c22635",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Line:
    """NaN breaks the line."""

    x: ArrayLike
    y: ArrayLike
    colour: str = "accent"
    name: str = ""  # in the legend
    dashed: bool = False
    width: float = 1.5

    @classmethod
    def through(cls, xy: Floats, colour: str, width: float) -> Self:
        return cls(xy[:, 0], xy[:, 1], colour, width=width)


@dataclass(frozen=True, eq=False)
class Dots:
    x: ArrayLike
    y: ArrayLike
    colour: str = "accent"
    name: str = ""
    size: float = 5
    labels: Sequence[str] = ()  # one for each dot, shown under the mouse


@dataclass(frozen=True, eq=False)
class Bars:
    x: ArrayLike  # centres
    y: ArrayLike  # tops
    colour: str = "accent"
    name: str = ""
    width: float = 0.8
    bottom: ArrayLike = 0.0
    labels: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Rule:
    """A vertical line across the plot."""

    x: float
    colour: str = "text"
    name: str = ""


@dataclass(frozen=True, eq=False)
class Caption:
    x: float
    y: float
    text: str
    colour: str = "text"
    anchor: tuple[float, float] = (0, 0)  # the point of the text at (x, y), from its top left (0, 0) to (1, 1)


@dataclass(frozen=True, eq=False)
class Picture:
    """RGBA bytes whose first row is the top one, over 0 <= x <= width and 0 <= y <= height."""

    pixels: ArrayLike


Mark = Line | Dots | Bars | Rule | Caption | Picture


@dataclass(frozen=True, eq=False)
class Chart:
    title: str
    marks: Sequence[Mark] = ()
    x_label: str = ""
    y_label: str = ""
    log_x: bool = False  # values at or below zero are left out
    log_y: bool = False
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_ticks: Mapping[float, str] | None = None
    axes: bool = True
    square: bool = False  # one unit is as long in x as in y
