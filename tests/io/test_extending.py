"""A new format of image, and a new layout of files, each need one line in their list."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_mfish._io.images import formats
from napari_mfish._io.images.image import array_image
from napari_mfish._io.layouts import experiments
from napari_mfish._io.layouts.assembly import build_experiment
from napari_mfish._io.layouts.channels import Channel, Channels


def test_a_new_format_is_found_in_a_folder_and_serves_as_a_dark_image(tmp_path, monkeypatch, numbered, opened, corners):
    def read_npz(path):
        with np.load(path) as archive:
            return [array_image(archive["pixels"], path.name, files=(path,))]

    monkeypatch.setattr(formats, "FORMATS", (*formats.FORMATS, formats.ImageFormat(".npz", (".npz",), read_npz)))
    for round_ in range(2):
        np.savez(tmp_path / f"round{round_}.npz", pixels=numbered(2, first=10 + 2 * round_))
    np.savez(tmp_path / "dark.npz", pixels=numbered(first=5))
    field = opened(tmp_path, 4, dark_image="dark.npz").load(0)
    assert corners(field.images) == [10, 11, 12, 13]
    assert [bit.round for bit in field.bits] == [0, 0, 1, 1]


@dataclass(frozen=True)
class ListedFiles:
    """One field, whose bits are in the files that a text lists."""

    path: Path

    def files(self, fov):
        return [self.path.parent / name for name in self.path.read_text().split()]

    def channels(self, fov):
        images = [formats.read_frames(file) for file in self.files(fov)]
        return Channels([Channel(image.planes(), round_, "", image.name) for round_, image in enumerate(images)])


def test_a_new_layout_gets_the_options_that_every_layout_has(tmp_path, monkeypatch, save, numbered, opened, corners):
    def open_list(path, scheme, instrument):
        return build_experiment(path.stem, ListedFiles(path), {0: None}, scheme.bit_names, instrument)

    layout = experiments.Layout(lambda path, settings: path.suffix == ".list", open_list)
    monkeypatch.setattr(experiments, "LAYOUTS", (layout, *experiments.LAYOUTS))
    np.save(tmp_path / "a.npy", numbered(first=1))
    np.save(tmp_path / "b.npy", numbered(first=2))
    path = save("b.npy a.npy", "run.list")
    field = opened(path, 2, microns_per_pixel=0.2, positions=str(save("30,40\n"))).load(0)
    assert (corners(field.images), field.microns_per_pixel, field.origin) == ([2, 1], 0.2, (30, 40))
