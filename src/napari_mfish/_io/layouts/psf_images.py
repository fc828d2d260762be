"""The user's point-spread function: which image holds each colour's bead, and on what scale."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Field
from napari_mfish._core.measured_psf import MeasuredPsf
from napari_mfish._io.images.axes import MOST_COLOURS
from napari_mfish._io.images.formats import FORMAT_NAMES, files_of, is_image, read_images
from napari_mfish._io.images.image import UNKNOWN, Image
from napari_mfish._io.images.volumes import PlaneStack
from napari_mfish._io.layouts.discovery import is_plain_folder
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.results.fingerprints import files_checksum

_KIND = "The point-spread function"
_WITHOUT_COLOURS = "the images do not say which bit has which colour; set the colours per round, or give one for all."


class _Bead(NamedTuple):
    """One channel of a file."""

    path: Path
    image: Image
    planes: tuple[int, ...]  # their numbers in the image, along z
    channel: int | None  # None in a file of one

    @property
    def described(self) -> str:
        return f"{_KIND} {self.path}" + ("" if self.channel is None else f", channel {self.channel},")


def check_psf_path(path: Path) -> None:
    """Refuse a name that leads to no image."""
    if not path.exists():
        raise InputError(f"{_KIND} {path} does not exist; check the path, or clear the option.")
    if not (is_image(path) or path.is_dir()):
        raise InputError(f"{_KIND} {path} cannot be read; give a {FORMAT_NAMES} image, or a folder of them.")


def read_psf(path: Path, field: Field, microns_per_pixel: float) -> tuple[MeasuredPsf, list[str]]:
    """In the pixels and planes of an experiment's `field`, and what was assumed. A pixel size of 0 is unknown."""
    from napari_mfish._imaging.bead import measure_bead  # here, since SciPy takes a while to load

    check_psf_path(path)
    as_read = np.argsort(field.bit_order) if field.bit_order else range(len(field.bits))
    colours = list(dict.fromkeys(field.bits[bit].colour for bit in as_read))
    beads = _in_folder(path, colours) if is_plain_folder(path) else _in_file(path, colours)
    is_stack = field.images[0].shape[0] > 1
    z_step = float(np.median(np.diff(field.z_microns))) if is_stack and field.z_microns else 0.0

    notes = [f"Molecules are fitted with the point-spread function {path.name} ({_in_words(beads, colours)})."]
    profiles = {}
    for bead in dict.fromkeys(beads):
        across = _ratio(bead.image.microns_per_pixel, microns_per_pixel)
        along = _ratio(bead.image.z_step, z_step)
        stack = PlaneStack([bead.image.plane(number) for number in bead.planes])
        profile = measure_bead(stack, bead.described, binning=1 / (across or 1))
        profiles[bead] = profile.scaled(across or 1, along or 1)
        name = bead.path.name
        if not across:
            notes.append(_assumed("pixel size", name, bead.image.microns_per_pixel))
        if is_stack and not profile.focal_depth:
            cause = "is a single plane" if len(stack) == 1 else "has planes too far apart to follow the focus"
            notes.append(f"{name} {cause}, so it gives the spot in focus, and the rest is learnt from the images.")
        elif is_stack and not along:
            notes.append(_assumed("z step", name, bead.image.z_step))

    files = dict.fromkeys(file for bead in beads for file in (*files_of(bead.path), *bead.image.files))
    by_colour = {colour: profiles[bead] for colour, bead in zip(colours, beads, strict=True)}
    return MeasuredPsf(path.name, files_checksum(files), by_colour), list(dict.fromkeys(notes))


def _ratio(own: float, images: float) -> float:
    """0 unless both are known."""
    return own / images if images else 0.0


def _assumed(what: str, name: str, own: float) -> str:
    if own:
        return f"The images do not state their {what}, so {name} ({own:g} µm) was taken to have the same."
    return f"{name} does not state its {what}, so it was taken to be that of the images."


def _in_words(beads: Sequence[_Bead], colours: Sequence[str]) -> str:
    if len(set(beads)) == 1:
        return "one for all colours"
    sources = [bead.path.name if bead.channel is None else f"channel {bead.channel}" for bead in beads]
    return listed(f"{source} for colour {colour}" for source, colour in zip(sources, colours, strict=True))


def _in_folder(folder: Path, colours: Sequence[str]) -> list[_Bead]:
    """Each colour's, from the file that has the colour in its name."""
    files, folders = contents(folder)
    paths = [path for path in (*files, *folders) if is_image(path)]
    if not paths:
        raise InputError(f"{_KIND} {folder} holds no {FORMAT_NAMES} images; give the folder that does.")
    if len(paths) == 1 and not any(_names(paths[0].stem, colour) for colour in colours):
        return _in_file(paths[0], colours)
    if not all(colours):
        raise InputError(f"{_KIND} {folder} holds {len(paths)} images, but {_WITHOUT_COLOURS}")
    beads = []
    for colour in colours:
        own = [path for path in paths if _names(path.stem, colour)]
        if not own:
            raise InputError(
                f"{_KIND} {folder} has no file for the colour {colour}, only {listed(path.name for path in paths)}; "
                f"add one with a name such as psf_{colour}.tif."
            )
        if len(own) > 1:
            names = listed(path.name for path in own)
            raise InputError(f"{_KIND} {folder} has several files for the colour {colour} ({names}); keep one.")
        bead, *others = _channels(own[0], colours=1)
        if others:
            raise InputError(f"{_KIND} {own[0]} has several channels; keep that of the colour {colour} alone.")
        beads.append(bead)
    return beads


def _in_file(path: Path, colours: Sequence[str]) -> list[_Bead]:
    """Each colour's: the only channel, or the one named after it, or else the channels in the colours' order."""
    channels = _channels(path, len(colours))
    if len(channels) == 1:
        return channels * len(colours)
    if not all(colours):
        raise InputError(f"{_KIND} {path} has {len(channels)} channels, but {_WITHOUT_COLOURS}")
    names = channels[0].image.channel_names[: len(channels)]
    named = [[index for index, name in enumerate(names) if _names(name, colour)] for colour in colours]
    if all(len(indices) == 1 for indices in named):
        return [channels[index] for [index] in named]
    if len(channels) != len(colours):
        raise InputError(
            f"{_KIND} {path} has {len(channels)} channels; give one for all, or one for each of the images' colours "
            f"({listed(colours)})."
        )
    return channels


def _channels(path: Path, colours: int) -> list[_Bead]:
    image, *others = read_images(path)
    if others:
        raise InputError(f"{_KIND} {path} holds {len(others) + 1} series of images; save one bead's by itself.")
    axes = [(letter, size) for letter, size in zip(image.axes, image.sizes, strict=True) if size > 1]
    numbers = np.arange(image.count).reshape([size for _, size in axes])
    # Programs often save z planes as channels or as time, so a label alone does not make an axis the colours'.
    labelled = [axis for axis, (letter, size) in enumerate(axes) if letter == "C" and size <= MOST_COLOURS]
    fitting = [axis for axis, (letter, size) in enumerate(axes) if letter in ("C", UNKNOWN) and size == colours]
    by_channel = np.moveaxis(numbers, (labelled + fitting)[0], 0) if labelled or fitting else numbers[None]
    if by_channel[0].ndim > 1:
        sizes = " x ".join(map(str, numbers.shape))
        raise InputError(
            f"{_KIND} {path} has {sizes} planes; give one z stack, or one for each colour of the images ({colours})."
        )
    return [
        _Bead(path, image, tuple(planes.ravel().tolist()), channel if len(by_channel) > 1 else None)
        for channel, planes in enumerate(by_channel)
    ]


def _names(name: str, colour: str) -> bool:
    """Whether the colour stands in the name as a whole, as 650 does in psf_650nm and not in psf_6500."""
    return bool(colour) and f" {_words(colour)} " in f" {_words(name)} "


def _words(text: str) -> str:
    return " ".join(word.lstrip("0") or "0" for word in re.findall(r"[^\W\d_]+|\d+", text.lower()))
