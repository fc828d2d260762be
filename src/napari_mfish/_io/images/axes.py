"""What the axes of an image mean: as the user says, as its metadata says, or as the number of bits suggests."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.image import UNKNOWN, Image, array_image
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.images.volumes import PlaneStack

_WORDS = {"B": "bit", "R": "round", "C": "colour", "Z": "z", "F": "field", UNKNOWN: "unlabelled"}
_MOST_EXTRA_COLOURS = 2  # beads and a stain; more frames than that are likelier a z stack
_MOST_COLOURS = 6


def described(image: Image) -> str:
    """Such as `8 x 2 (round x colour)`."""
    words = " x ".join(_WORDS[axis] for axis in image.axes)
    return f"{' x '.join(map(str, image.sizes))} ({words})" if image.axes else "one plane"


def with_axes(image: Image, bits: int, settings: InputSettings, *, is_round: bool) -> tuple[Image, bool]:
    """The image with every axis named, and whether that took a guess. It should hold this many bits."""
    kept = [axis for axis, size in enumerate(image.sizes) if size > 1]
    squeezed = replace(
        image, axes="".join(image.axes[axis] for axis in kept), sizes=tuple(image.sizes[axis] for axis in kept)
    )
    letters = settings.axes.strip().upper().replace("T", "R")
    if letters and squeezed.sizes:
        return _as_told(image, squeezed, letters, bits, settings), False
    guess = _guessed(squeezed, bits, is_round)
    # One plane for each bit needs no explaining.
    return guess, (guess.axes, guess.sizes) != (squeezed.axes, squeezed.sizes) and guess.sizes != (bits,)


def field_of(image: Image, index: int) -> Image:
    """One field of an image with an F axis."""
    axis = image.axes.index("F")
    numbers = np.arange(image.count).reshape(image.sizes).take(index, axis)
    plane = partial(_numbered_plane, image, numbers.ravel().tolist())
    return replace(image, axes=image.axes.replace("F", ""), sizes=numbers.shape, plane=plane, origin=None)


def _numbered_plane(image: Image, numbers: list[int], number: int) -> Plane:
    return image.plane(numbers[number])


def _as_told(image: Image, squeezed: Image, letters: str, bits: int, settings: InputSettings) -> Image:
    if "Y" in letters and not letters.endswith("YX"):
        return _with_planes_inside(squeezed, letters)
    letters = letters.removesuffix("YX")
    for candidate in (image, squeezed):
        if len(letters) == len(candidate.sizes) and "X" not in letters:
            return replace(candidate, axes=letters)

    # The file has other axes, often just a run of planes, so the sizes follow from the code.
    colours = max(settings.colours_per_round, default=0)
    known = {"B": bits, "C": bits, "R": bits}
    if "R" in letters and "C" in letters:
        known = {"C": colours, "R": len(settings.colours_per_round) if len(settings.colours_per_round) > 1 else 0}
        known["R"] = known["R"] or (bits // colours if colours else 0)
    sizes = [known.get(letter, -1) for letter in letters]
    fixed = math.prod(size for size in sizes if size >= 0)
    if sizes.count(-1) <= 1 and fixed and image.count % fixed == 0 and (-1 in sizes or fixed == image.count):
        return replace(image, axes=letters, sizes=tuple(size if size > 0 else image.count // fixed for size in sizes))
    remedy = "give one letter for each of its axes" + ("" if fixed else ", or the colours per round as well")
    raise InputError(f"The axes {settings.axes} do not fit {image.name}, which is {described(squeezed)}; {remedy}.")


def _with_planes_inside(image: Image, letters: str) -> Image:
    """An array saved as, say, (y, x, bit). Its stored pages cut across the planes, so it is read whole."""
    if len(letters) != len(image.sizes) + 2 or letters.find("X") < letters.find("Y"):
        raise InputError(
            f"The axes {letters} do not fit {image.name}, which has {len(image.sizes) + 2}; "
            "give a letter for each, with Y before X."
        )
    pixels = PlaneStack([image.plane(number) for number in range(image.count)])[:]
    return array_image(pixels.reshape(*image.sizes, *pixels.shape[1:]), image.name, axes=letters, files=image.files)


def _guessed(image: Image, bits: int, is_round: bool) -> Image:
    axes, sizes = list(image.axes), image.sizes
    channels = math.prod(size for axis, size in zip(axes, sizes, strict=True) if axis not in "ZF")
    unknown = [index for index, axis in enumerate(axes) if axis == UNKNOWN]
    most = bits + _MOST_EXTRA_COLOURS * (is_round and bits > 1)
    if "Z" in axes:
        # ImageJ calls the pages of every plain stack slices.
        depth = sizes[axes.index("Z")]
        if channels < bits and not {"R", "B"} & set(axes) and (axes == ["Z"] or bits % depth == 0):
            axes[axes.index("Z")] = UNKNOWN
            return _guessed(replace(image, axes="".join(axes)), bits, is_round)
    elif channels > most:
        fitting = [index for index in reversed(unknown) if channels // sizes[index] == bits]
        if fitting or (len(axes) > 2 and unknown):
            axes[(fitting or unknown[-1:])[0]] = "Z"
        elif axes == [UNKNOWN] and channels % bits == 0:
            return replace(image, axes="CZ" if is_round else "BZ", sizes=(bits, channels // bits))
        elif len(unknown) == 2 and (is_round or sizes[0] >= bits or sizes[1] > _MOST_COLOURS):
            axes[1] = "Z"

    unknown = [index for index, axis in enumerate(axes) if axis == UNKNOWN]
    free = [letter for letter in "RC" if letter not in axes]
    if len(unknown) == 1 and len(free) == 2:
        free = ["C" if is_round else "B"]
    if len(unknown) > len(free):
        raise InputError(f"{image.name} is {described(image)}; say what these axes are with the axes option.")
    for index, letter in zip(unknown, free, strict=False):
        axes[index] = letter
    return replace(image, axes="".join(axes))
