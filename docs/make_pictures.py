"""Regenerate the pictures in docs/images from the project's own sample data.

xvfb-run -s "-screen 0 1366x768x24" python docs/make_pictures.py
"""

import os
import runpy
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

os.environ["NAPARI_CONFIG"] = ""  # so that the pictures do not depend on the user's settings

import napari
import numpy as np
import tifffile
from PIL import Image, ImageQt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_mfish._core.codebook import Codebook
from napari_mfish._gui.session import open_workbench
from napari_mfish._gui.widgets.tasks import at_rest
from napari_mfish._gui.workbench.dock import STEPS
from napari_mfish._simulation.sample import SAMPLE, write_simulation
from napari_mfish._simulation.scene import Scene, simulate

IMAGES = Path(__file__).parent / "images"
LOAD, DETECT, FITS, DECODE, OVERLAY, INSPECT, SAVE = STEPS
BENT = replace(SAMPLE, rotation=0.4, warp=1.5, hot_pixels=40)
TORN = Scene(shape=(384, 384), density=0.008, stain="none")
ROUNDS = 4
DYES = {"A": "Cy5", "C": "TxRed", "G": "Cy3", "T": "FITC"}
SEQUENCED = Scene(shape=(320, 320), density=0.004, colours_per_round=len(DYES))
TEAR = 30  # pixels by which a flap of that tissue moves


def settle(dock: Any) -> None:
    calm = 0
    while calm < 10:
        QTest.qWait(30)
        calm = calm + 1 if at_rest(dock.window()) else 0
    if error := dock.task_bar.message.text():
        raise SystemExit(error)


def save(dock: Any, name: str, left: int = 0) -> None:
    """The window from `left` on, in 256 colours to keep the file small."""
    settle(dock)
    picture = ImageQt.fromqimage(dock.window().grab().toImage()).convert("RGB")
    if (menu := QApplication.activePopupWidget()) is not None:  # a window of its own
        corner = dock.window().mapFromGlobal(menu.pos())
        picture.paste(ImageQt.fromqimage(menu.grab().toImage()), (corner.x(), corner.y()))
        menu.close()
    picture = picture.crop((left, 22 if left else 0, picture.width, picture.height - (26 if left else 0)))
    picture.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


def write_torn(folder: Path) -> None:
    tear = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "damage.py"))["tear"]
    simulation = simulate(TORN, seed=1)
    sound = simulation.experiment
    torn = replace(sound, load=lambda fov: tear(sound.load(fov), TEAR))
    write_simulation(replace(simulation, experiment=torn), folder)


def write_sequencing(folder: Path) -> None:
    """A folder for each round and a file for each dye, with a codebook of bases."""
    barcodes = ["".join(bases) for bases in product(DYES, repeat=ROUNDS)][::7]
    words = np.array([[base == lit for lit in barcode for base in DYES] for barcode in barcodes])
    genes = tuple(f"Gene{index}" for index in range(len(words)))
    bits = tuple(f"bit{index}" for index in range(words.shape[1]))
    codebook = Codebook(genes, words, bits, ("",) * len(genes))
    field = simulate(replace(SEQUENCED, codebook=codebook)).experiment.load(0)
    images = iter(field.images)
    for round_ in range(1, ROUNDS + 1):
        (cycle := folder / f"cycle{round_}").mkdir(parents=True)
        tifffile.imwrite(cycle / "DAPI.tif", field.stains[0].volume[0])
        for dye in DYES.values():
            tifffile.imwrite(cycle / f"{dye}.tif", next(images)[0])
    rows = [f"{gene},{barcode}\n" for gene, barcode in zip(genes, barcodes, strict=True)]
    (folder / "codebook.csv").write_text("".join(["gene,barcode\n", *rows]))


def name_the_bases(dock: Any) -> None:
    """By mouse, and leaves the last dye's menu open."""
    grid = dock.step(LOAD).images.grid

    def open_menu(dye: str) -> None:
        next(heading for heading in grid.headings if heading.label == dye).click()

    for base, dye in DYES.items():
        open_menu(dye)
        next(action for action in grid.menu.actions() if action.text() == base).trigger()
        grid.menu.close()
        settle(dock)
    open_menu(DYES["T"])


def click_finding(dock: Any, kind: str) -> None:
    panel = dock.verdict
    item = panel.list.item([finding.kind for finding in panel.standing.findings].index(kind))
    panel.list.itemClicked.emit(item)
    settle(dock)
    panel.list.scrollToItem(item, panel.list.ScrollHint.PositionAtTop)


def main() -> None:
    viewer = napari.Viewer()
    dock = open_workbench(viewer)
    window, camera = dock.window(), viewer.scene.camera
    window.setGeometry(0, 0, 1366, 768)
    dock.step(LOAD).sample_button.click()
    settle(dock)
    dock_edge = dock.parent().x()
    canvas_edge = dock_edge - viewer.canvas.size[1] - 12

    save(dock, "load.png", canvas_edge)
    camera.zoom *= 3.2
    dock.next_button.click()
    save(dock, "detect.png", canvas_edge)
    dock.next_button.click()
    save(dock, "fits.png", dock_edge)
    dock.step(FITS).page.setCurrentIndex(1)
    save(dock, "shapes.png", dock_edge)
    camera.zoom /= 1.4
    dock.next_button.click()
    save(dock, "workbench.png")

    dock.go_to(OVERLAY)
    settle(dock)
    genes = dock.step(OVERLAY).genes
    genes.hide(frozenset(genes.name(row) for row in range(4, genes.rowCount())))
    save(dock, "overlay.png", canvas_edge)

    points = viewer.layers["Transcripts"]
    places = np.array([points.data_to_world(point) for point in points.data])
    central = places[np.linalg.norm(places[:, 1:] - camera.center[-2:], axis=1).argmin()]
    dock.step(OVERLAY).all_button.click()
    viewer.dims.set_point(0, central[0])
    camera.center = (0, *central[1:])
    camera.zoom *= 2
    settle(dock)
    dock.display.viewport.clicked.emit(central)
    save(dock, "inspect.png", canvas_edge)
    dock.step(INSPECT).page.setCurrentIndex(1)
    save(dock, "model.png", dock_edge)

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "bent"
        write_simulation(simulate(BENT), folder)
        dock.go_to(LOAD)
        dock.session.open_path(folder)
        save(dock, "rounds.png", canvas_edge)

        write_sequencing(Path(scratch) / "sequencing")
        dock.session.open_path(Path(scratch) / "sequencing")
        settle(dock)
        name_the_bases(dock)
        save(dock, "images.png", dock_edge)

        write_torn(Path(scratch) / "torn")
        dock.session.open_path(Path(scratch) / "torn")
        settle(dock)
        dock.run_button.click()
        settle(dock)
        click_finding(dock, "tear")
        save(dock, "verdict.png", canvas_edge)
    viewer.close()


if __name__ == "__main__":
    main()
