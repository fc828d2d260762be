"""Small charts as inline SVG. They cost far less than a plotting library's import, and need no script."""

import math
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np
from numpy.typing import ArrayLike

Range = tuple[float, float]


class Chart:
    """Marks are styled by the page's CSS classes, and a `tip` shows when the pointer rests on one."""

    def __init__(self, x: Range, y: Range, size: tuple[int, int] = (340, 220), *, axes: bool = True) -> None:
        self.x, self.y, self.size = _widened(x), _widened(y), size
        self.left, self.top = (56, 10) if axes else (1, 1)
        self.right, self.bottom = (size[0] - 14, size[1] - 38) if axes else (size[0] - 1, size[1] - 1)
        self._marks: list[str] = []

    def axes(self, x_label: str, y_label: str, *, x_format: str = ",g", y_format: str = ",g") -> None:
        """An empty format leaves that axis without ticks, and "log" reads its values as powers of ten."""
        for value, text in _ticks(self.y, y_format):
            y = self._place(0, value)[1]
            self._marks.append(f'<path class="grid" d="M{self.left} {y:.1f}H{self.right}"/>')
            self._text(self.left - 6, y + 4, text, "end")
        for value, text in _ticks(self.x, x_format):
            self._text(float(self._place(value, 0)[0]), self.bottom + 15, text, "middle")
        self._marks.append(f'<path class="axis" d="M{self.left} {self.bottom}H{self.right}"/>')
        self._text((self.left + self.right) / 2, self.size[1] - 5, x_label, "middle")
        self._text(-(self.top + self.bottom) / 2, 11, y_label, "middle", ' transform="rotate(-90)"')

    def line(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        self._marks.append(f'<polyline class="line {style}" points="{" ".join(self._points(x, y))}"/>')

    def dots(self, x: ArrayLike, y: ArrayLike, style: str) -> None:
        path = "".join(f"M{point}h0" for point in dict.fromkeys(self._points(x, y)))
        self._marks.append(f'<path class="dots {style}" d="{path}"/>')

    def box(self, x: Range, y: Range, style: str, tip: str = "", shade: float = 1.0) -> None:
        across, down = (np.sort(side) for side in self._place(x, y))
        opacity = f' fill-opacity="{shade:.2f}"' if shade < 1 else ""
        self._marks.append(
            f'<rect class="{style}" x="{across[0]:.1f}" y="{down[0]:.1f}" width="{np.ptp(across):.2f}" '
            f'height="{np.ptp(down):.1f}"{opacity}>{f"<title>{escape(tip)}</title>" if tip else ""}</rect>'
        )

    def histogram(self, edges: Iterable[float], heights: ArrayLike) -> None:
        points = self._points(np.repeat(list(edges), 2), np.r_[0, np.repeat(heights, 2), 0])
        self._marks.append(f'<polygon class="histogram" points="{" ".join(points)}"/>')

    def rule(self, x: float) -> None:
        if min(self.x) <= x <= max(self.x):
            self.line([x, x], self.y, "rule")

    def svg(self, description: str) -> str:
        width, height = self.size
        head = f'<svg viewBox="0 0 {width} {height}" role="img" aria-label="{escape(description)}">'
        return head + "".join(self._marks) + "</svg>"

    def _place(self, x: ArrayLike, y: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        def along(values: ArrayLike, span: Range, start: int, stop: int) -> np.ndarray:
            share = (np.asarray(values, dtype=float) - span[0]) / (span[1] - span[0])
            return np.asarray(start + share.clip(0, 1) * (stop - start))

        return along(x, self.x, self.left, self.right), along(y, self.y, self.bottom, self.top)

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        pairs = np.column_stack(self._place(x, y))
        return [f"{across:.1f},{down:.1f}" for across, down in pairs[np.isfinite(pairs).all(axis=1)].tolist()]

    def _text(self, x: float, y: float, text: str, anchor: str, more: str = "") -> None:
        self._marks.append(f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escape(text)}</text>')


def up_to(values: Sequence[float | None], least: float) -> Range:
    """A range from zero with room above the largest value."""
    return 0.0, 1.05 * max([least, *(value for value in values if value is not None)])


def _widened(span: Range) -> Range:
    return span if span[0] != span[1] else (span[0] - 1, span[1] + 1)


def _ticks(span: Range, form: str) -> list[tuple[float, str]]:
    if not form:
        return []
    low, high = sorted(span)
    unit = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(unit * factor for factor in (1, 2, 5, 10) if (high - low) / (unit * factor) <= 5.5)
    step = max(step, 1) if form in ("log", "count") else step
    values = [index * step for index in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
    if form in ("log", "count"):
        return [(value, _short(10**value if form == "log" else value)) for value in values]
    return [(value, f"{100 * value:g}%" if form == "%" else format(value, form)) for value in values]


def _short(count: float) -> str:
    return f"{count / 1e6:g}M" if count >= 1e6 else f"{count / 1e3:g}k" if count >= 1e3 else f"{count:g}"
