"""Charts as SVG elements for an HTML page: the same bytes every time, with no script and nothing to load.

The page sets the title and the legend, and gives each colour role a CSS variable of its name, such as `--accent`.
"""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from xml.etree import ElementTree

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, NullLocator

from napari_mfish._charts.chart import LIGHT, Bars, Chart
from napari_mfish._charts.drawing import LOCK, draw

_PIXELS_PER_INCH = 72  # matplotlib's unit in SVG
# Room for the ticks and the axes' labels, in pixels. Measuring it would draw each chart twice.
_LEFT_MARGIN = 72
_BOTTOM_MARGIN = 38
_EDGE_MARGIN = 10
_TICK_INTERVALS = 5  # at most, along an axis: ticks are most of a chart's cost
_MILLION = 1e6
_TICK_DECIMALS = 9  # hides the rounding error of a tick's position

_SETTINGS: dict[Any, Any] = {
    "svg.fonttype": "none",  # text stays text
    "font.sans-serif": ["DejaVu Sans"],  # comes with matplotlib, so text is placed alike on every machine
    "font.size": 11,
    "axes.edgecolor": LIGHT["muted"],
    "axes.labelcolor": LIGHT["muted"],
    "axes.facecolor": "none",
    "axes.titley": 1,  # or matplotlib measures every tick to place a title
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": LIGHT["faint"],
    "grid.linewidth": 0.4,
    "xtick.color": LIGHT["muted"],
    "ytick.color": LIGHT["muted"],
    "xtick.bottom": False,
    "ytick.left": False,
    "lines.markeredgewidth": 0,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_XLINK = "{http://www.w3.org/1999/xlink}href"
_VARIABLES = {colour: f"var(--{role})" for role, colour in LIGHT.items()}
_COLOUR = re.compile("|".join(_VARIABLES))
_NEEDLESS_DIGITS = re.compile(r"(?<=\.\d\d)\d+")  # beyond a hundredth of a pixel


class Size(NamedTuple):
    """In pixels. The page may scale it."""

    width: int
    height: int


def svg_chart(chart: Chart, size: Size) -> str:
    """One chart, with its axes."""
    with _own_settings():
        figure, axes = _new_figure(size, _LEFT_MARGIN, _BOTTOM_MARGIN, _EDGE_MARGIN)
        tips = _draw_with_tips(axes, chart)
        _simplify_ticks(axes, chart)
        return _for_page(_saved(figure, salt=chart.title), chart.title, tips)


def svg_thumbnails(charts: Sequence[Chart], size: Size) -> list[str]:
    """The marks alone of charts on linear scales. They take turns on one figure, which costs more than their marks."""
    drawings = []
    with _own_settings():
        figure, axes = _new_figure(size, left=1, bottom=1, edge=1)
        axes.set_axis_off()
        for index, chart in enumerate(charts):
            axes.ignore_existing_data_limits = True
            axes.set_autoscale_on(True)
            artists = draw(axes, chart)
            drawings.append(_for_page(_saved(figure, salt=f"{chart.title} {index}"), chart.title, {}))
            for artist in artists.values():
                artist.remove()
    return drawings


@contextmanager
def _own_settings() -> Iterator[None]:
    """Sets the user's matplotlib settings aside for a moment, so that they cannot change the page."""
    with LOCK, matplotlib.rc_context():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_SETTINGS)
        yield


def _new_figure(size: Size, left: int, bottom: int, edge: int) -> tuple[Figure, Axes]:
    """With these margins around its axes, in pixels. `edge` is that at the top and the right."""
    figure = Figure(figsize=(size.width / _PIXELS_PER_INCH, size.height / _PIXELS_PER_INCH), frameon=False)
    width = size.width - left - edge
    height = size.height - bottom - edge
    axes = figure.add_axes((left / size.width, bottom / size.height, width / size.width, height / size.height))
    return figure, axes


def _draw_with_tips(axes: Axes, chart: Chart) -> dict[str, Sequence[str]]:
    """Returns the labels of each set of bars, by the id of its group in the SVG."""
    tips = {}
    for index, (mark, artist) in enumerate(draw(axes, chart).items()):
        if isinstance(mark, Bars) and (labels := chart.visible_bars(mark).labels):
            artist.set_gid(f"bars-{index}")
            tips[f"bars-{index}"] = labels
    return tips


def _simplify_ticks(axes: Axes, chart: Chart) -> None:
    """Few ticks, and plain numbers: the powers of a log scale would load matplotlib's parser of mathematics."""
    for axis in [axes.xaxis, axes.yaxis] if chart.x_ticks is None else [axes.yaxis]:
        locator = axis.get_major_locator()
        if isinstance(locator, AutoLocator):
            # Whole numbers where three are in view, so that there is no field 0.5.
            locator.set_params(nbins=_TICK_INTERVALS, integer=True, min_n_ticks=3)
        axis.set_major_formatter(_tick_text)
        axis.set_minor_locator(NullLocator())


def _tick_text(value: float, _: float) -> str:
    if abs(value) >= _MILLION:
        return f"{value / _MILLION:,g}M"
    return f"{round(value, _TICK_DECIMALS):z,g}"


def _saved(figure: Figure, salt: str) -> str:
    """The figure as an SVG file. The ids in it follow from `salt`, and would be random without one."""
    matplotlib.rcParams["svg.hashsalt"] = salt
    file = io.StringIO()
    figure.savefig(file, format="svg", metadata=_NO_METADATA)
    return file.getvalue()


def _for_page(document: str, description: str, tips: Mapping[str, Sequence[str]]) -> str:
    """An SVG file as an element that takes its size and colours from the page."""
    svg = ElementTree.fromstring(document)
    svg.attrib = {"viewBox": svg.attrib["viewBox"], "role": "img", "aria-label": description}
    svg.remove(svg[0])  # matplotlib's style sheet, which would apply to the whole page
    for element in list(svg.iter()):
        _tidy(element)
        if element.tag == "g":
            _add_tips(element, tips.get(element.attrib.pop("id", ""), ()))  # a group's id recurs in every chart
    return ElementTree.tostring(svg, encoding="unicode")


def _tidy(element: ElementTree.Element) -> None:
    attributes = element.attrib
    element.tag = element.tag.rpartition("}")[2]  # HTML has no namespaces
    element.tail = None
    if _XLINK in attributes:
        attributes["xlink:href"] = attributes.pop(_XLINK)
    if "style" in attributes:
        attributes["style"] = _COLOUR.sub(lambda colour: _VARIABLES[colour[0]], attributes["style"])
    for name in attributes.keys() & {"d", "x", "y"}:
        attributes[name] = _NEEDLESS_DIGITS.sub("", attributes[name])


def _add_tips(group: ElementTree.Element, labels: Sequence[str]) -> None:
    """A browser shows an element's title while the mouse rests on it."""
    if not labels:
        return
    bars = [group] if len(labels) == 1 else list(group)  # matplotlib writes a lone bar in another form
    for bar, label in zip(bars, labels, strict=True):
        bar.set("class", "bar")
        ElementTree.SubElement(bar, "title").text = label
