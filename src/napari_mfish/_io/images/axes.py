"""What the axes of an image mean: as the user says, as its metadata says, or as the number of bits suggests."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.image import UNKNOWN, Image, array_image
from napari_mfish._io.images.planes import Plane
from napari_mfish._io.images.volumes import PlaneStack

_WORDS = {"B": "bit", "R": "round", "C": "colour", "Z": "z", "F": "field", UNKNOWN: "unlabelled"}
MOST_EXTRA_COLOURS = 2  # beads and a stain; more frames than that are likelier a z stack
MOST_COLOURS = 6  # that a microscope images in one round; a longer axis is something else


class NamedAxes(NamedTuple):
    image: Image  # with no axis left UNKNOWN
    guessed: bool  # whether the user should be told


def described(image: Image) -> str:
    """Such as `8 x 2 (round x colour)`."""
    if not image.axes:
        return "one plane"
    sizes = " x ".join(map(str, image.sizes))
    words = " x ".join(_WORDS[axis] for axis in image.axes)
    return f"{sizes} ({words})"


def unclear_axes(image: Image) -> InputError:
    return InputError(f"{image.name} is {described(image)}; say what these axes are with the axes option.")


def name_axes(image: Image, bits: int, settings: InputSettings, *, is_round: bool) -> NamedAxes:
    """Name every axis of an image.

    Args:
        image: As its file describes it.
        bits: How many bits it should hold.
        settings: The user's axes and colours per round, which outrank the file.
        is_round: Whether it is one of several images of a field, and not a stack of every round.
    """
    squeezed = _squeezed(image)
    if settings.axis_letters and squeezed.sizes:
        return NamedAxes(_as_told(image, squeezed, bits, settings), guessed=False)
    guess = _with_rounds_and_colours(_with_z(squeezed, bits, is_round), is_round)
    if UNKNOWN in guess.axes:
        raise unclear_axes(squeezed)
    changed = (guess.axes, guess.sizes) != (squeezed.axes, squeezed.sizes)
    return NamedAxes(guess, guessed=changed and guess.sizes != (bits,))  # one plane for each bit needs no explaining


def field_of(image: Image, index: int) -> Image:
    """One field of an image with an F axis."""
    numbers = np.arange(image.count).reshape(image.sizes).take(index, image.axes.index("F"))
    plane = partial(_numbered_plane, image, numbers.ravel().tolist())
    return replace(image, axes=image.axes.replace("F", ""), sizes=numbers.shape, plane=plane, origin=None)


def _numbered_plane(image: Image, numbers: list[int], number: int) -> Plane:
    return image.plane(numbers[number])


def _squeezed(image: Image) -> Image:
    """Without the axes of size 1."""
    kept = [axis for axis, size in enumerate(image.sizes) if size > 1]
    axes = "".join(image.axes[axis] for axis in kept)
    return replace(image, axes=axes, sizes=tuple(image.sizes[axis] for axis in kept))


def _as_told(image: Image, squeezed: Image, bits: int, settings: InputSettings) -> Image:
    letters = settings.axis_letters
    if "Y" in letters and not letters.endswith("YX"):
        return _with_y_and_x_inside(squeezed, letters)
    letters = letters.removesuffix("YX")
    for candidate in (image, squeezed):
        if len(letters) == len(candidate.sizes) and "X" not in letters:
            return replace(candidate, axes=letters)

    # The file has other axes, often just a run of planes, so the sizes follow from the codebook.
    implied = _implied_sizes(letters, bits, settings.colours_per_round)
    remedy = "give one letter for each of its axes"
    if implied is None:
        remedy += ", or the colours per round as well"
    else:
        free_axes = sum(letter not in implied for letter in letters)
        free_size, left_over = divmod(image.count, math.prod(implied.get(letter, 1) for letter in letters))
        if not left_over and (free_axes == 1 or (free_axes == 0 and free_size == 1)):
            return replace(image, axes=letters, sizes=tuple(implied.get(letter, free_size) for letter in letters))
    raise InputError(f"The axes {settings.axes} do not fit {image.name}, which is {described(squeezed)}; {remedy}.")


def _implied_sizes(letters: str, bits: int, colours_per_round: tuple[int, ...]) -> dict[str, int] | None:
    """The size along the axes that hold the bits; None where the colours per round are needed to tell."""
    if not ("R" in letters and "C" in letters):
        return dict.fromkeys("BRC", bits)
    if not colours_per_round:
        return None
    colours = max(colours_per_round)
    rounds = len(colours_per_round) if len(colours_per_round) > 1 else bits // colours
    return {"R": rounds, "C": colours} if rounds else None


def _with_y_and_x_inside(image: Image, letters: str) -> Image:
    """An array saved as, say, (y, x, bit). Its stored pages cut across the planes, so it is read whole."""
    if len(letters) != len(image.sizes) + 2 or letters.find("X") < letters.find("Y"):
        raise InputError(
            f"The axes {letters} do not fit {image.name}, which has {len(image.sizes) + 2}; "
            "give a letter for each, with Y before X."
        )
    pixels = PlaneStack(image.planes())[:]
    return array_image(pixels.reshape(*image.sizes, *pixels.shape[1:]), image.name, axes=letters, files=image.files)


def _with_z(image: Image, bits: int, is_round: bool) -> Image:
    """With Z where it leaves about as many channels as there are bits."""
    if _z_holds_bits(image, bits):
        image = _relabelled(image, image.axes.index("Z"), UNKNOWN)
    channels = _channel_count(image)
    extra_colours = MOST_EXTRA_COLOURS if is_round and bits > 1 else 0
    if "Z" in image.axes or channels <= bits + extra_colours:
        return image

    unknown = _unknown_axes(image)
    fitting = [axis for axis in unknown if channels // image.sizes[axis] == bits]
    if fitting:
        return _relabelled(image, fitting[-1], "Z")
    if len(image.axes) > 2 and unknown:
        return _relabelled(image, unknown[-1], "Z")
    if image.axes == UNKNOWN and channels % bits == 0:
        return replace(image, axes="CZ" if is_round else "BZ", sizes=(bits, channels // bits))
    if len(unknown) == 2 and (is_round or image.sizes[0] >= bits or image.sizes[1] > MOST_COLOURS):
        return _relabelled(image, 1, "Z")
    return image


def _z_holds_bits(image: Image, bits: int) -> bool:
    """ImageJ calls the pages of every plain stack slices."""
    if "Z" not in image.axes or "R" in image.axes or "B" in image.axes:
        return False
    return _channel_count(image) < bits and (image.axes == "Z" or bits % image.size_along("Z") == 0)


def _with_rounds_and_colours(image: Image, is_round: bool) -> Image:
    """With the axes that are still unknown taken for rounds and then colours, or a lone one for bits."""
    unknown = _unknown_axes(image)
    free = [letter for letter in "RC" if letter not in image.axes]
    if len(unknown) == 1 and len(free) == 2:
        free = ["C" if is_round else "B"]
    for axis, letter in zip(unknown, free, strict=False):
        image = _relabelled(image, axis, letter)
    return image


def _channel_count(image: Image) -> int:
    return math.prod(size for axis, size in zip(image.axes, image.sizes, strict=True) if axis not in "ZF")


def _unknown_axes(image: Image) -> list[int]:
    return [axis for axis, letter in enumerate(image.axes) if letter == UNKNOWN]


def _relabelled(image: Image, axis: int, letter: str) -> Image:
    return replace(image, axes=image.axes[:axis] + letter + image.axes[axis + 1 :])
