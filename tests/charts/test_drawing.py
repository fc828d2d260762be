"""Charts drawn by matplotlib, for a page and to files."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageColor

from napari_mfish._charts.chart import LIGHT, Bars, Caption, Chart, Dots, Line, Rule
from napari_mfish._charts.files import save_chart
from napari_mfish._charts.inline import Size, svg_chart, svg_thumbnails

SIZE = Size(400, 300)
AWKWARD = r'</title><script>$\frac$ & "x"'
CHART = Chart(
    AWKWARD,
    [
        Bars([1, 2, 3], [30, 0, 2000], labels=[AWKWARD, "none", "most"]),
        Line([1, 2, 3], [1, np.nan, 4], "warm"),
        Dots([1, 2], [2, 3], "good"),
        Rule(1.5),
        Caption(1, 5, AWKWARD),
    ],
    AWKWARD,
    log_y=True,
)


def parsed(svg):
    return ElementTree.fromstring(svg.replace("xlink:href", "href"))


def texts(svg, tag):
    return [element.text for element in parsed(svg).iter(tag)]


def test_text_stays_text_and_ticks_are_plain_numbers():
    svg = svg_chart(CHART, SIZE)
    assert "<script" not in svg
    assert parsed(svg).get("aria-label") == AWKWARD
    assert texts(svg, "text").count(AWKWARD) == 2
    assert {"1", "10", "100", "1,000"} <= set(texts(svg, "text"))


def test_each_bar_has_its_own_label():
    def height(bar):
        y = np.array(re.findall(r"[\d.]+", bar.get("d")), float)[1::2]
        return np.ptp(y)

    bars = [element for element in parsed(svg_chart(CHART, SIZE)).iter() if element.get("class") == "bar"]
    assert [bar.find("title").text for bar in sorted(bars, key=height)] == [AWKWARD, "most"]


@pytest.mark.parametrize("labels", [[], ["alone"]])
def test_one_bar_or_none_is_drawn(labels):
    bars = Bars([1] * len(labels), [2] * len(labels), name="few", labels=labels)
    assert texts(svg_chart(Chart("", [bars]), SIZE), "title") == labels


def test_the_page_gives_every_colour_and_nothing_is_loaded():
    svg = svg_chart(CHART, SIZE)
    assert set(re.findall(r"var\(--(\w+)\)", svg)) == {"accent", "warm", "good", "text", "muted", "faint"}
    assert not re.search(r": #[0-9a-f]{6}|<style|http", svg)
    ids = re.findall(r' id="(.*?)"', svg)
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#?([^")]*)', svg)) == set(ids)


def test_the_bytes_depend_on_neither_threads_nor_the_users_settings_which_stay():
    expected = svg_chart(CHART, SIZE)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30, "savefig.bbox": "tight"}):
        before = matplotlib.rcParams.copy()
        with ThreadPoolExecutor(4) as pool:
            drawn = set(pool.map(svg_chart, [CHART] * 8, [SIZE] * 8))
        assert dict.items(matplotlib.rcParams) == dict.items(before)
    assert drawn == {expected}


def test_a_thumbnail_owes_nothing_to_the_one_before():
    def shapes(svg):
        return [element.get("d") for element in parsed(svg).iter("path")]

    chart = Chart("", [Bars([1, 2], [3, 4]), Line([0, 3], [1, 2]), Rule(2)])
    others = [Chart("", [Line([-50, 90], [-7, 800])]), Chart("", [Line([0, 1], [0, 1])], x_range=(5, 6))]
    (alone,) = svg_thumbnails([chart], SIZE)
    assert shapes(svg_thumbnails([*others, chart], SIZE)[-1]) == shapes(alone)
    assert len(shapes(alone)) == 3


def test_a_saved_picture_shades_its_bars_and_can_run_downwards(tmp_path):
    bars = Bars([0, 0], [1, 2], width=1, bottom=[0, 1], opacity=[1, 0.2])
    chart = Chart("", [bars, Bars([], [], name="no bars")], axes=False, y_down=True)
    with Image.open(save_chart(chart, tmp_path / "map")) as picture:
        upper = picture.getpixel((picture.width // 2, picture.height // 4))
        lower = picture.getpixel((picture.width // 2, 3 * picture.height // 4))
    accent = np.array(ImageColor.getrgb(LIGHT["accent"]))
    assert upper[:3] == tuple(accent)
    assert lower[:3] == pytest.approx(0.2 * accent + 0.8 * 255, abs=1)


def test_matplotlib_is_loaded_only_to_draw_and_pyplot_never():
    code = (
        "import sys, napari_mfish._pipeline.run, napari_mfish._charts.files;"
        "print('matplotlib' in sys.modules);"
        "from napari_mfish._charts.inline import Chart, Size, svg_chart;"
        "svg_chart(Chart(''), Size(200, 200));"
        "print('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "False"]
