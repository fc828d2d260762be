"""Whether the image of a stain, such as DAPI, was taken for a bit, and which images hold the bits if so."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_mfish._core.arrays import Bools, Ints, Volume
from napari_mfish._core.experiment import Field
from napari_mfish._core.results import AlignedField

_SIDE = 512  # pixels of the central square that is looked at: several nuclei
_PEERS = 4  # bits with spots, with which an image is compared
_SPOT_SIDE = 2.5  # spot widths: a box that holds a spot
_SURROUND = 3  # times that side: a box that evens it out
_STAIN_SKEW = 0.5  # of the peers'; the edges of nuclei rise as often as they fall, but spots only rise
_STAIN_RELIEF = 2.0  # times the peers'; a dead bit has no more than their autofluorescence


class _Texture(NamedTuple):
    skew: float  # of the detail at the size of a spot
    relief: float  # counts: the standard deviation of what is larger


class Stains(NamedTuple):
    bits: tuple[int, ...]  # whose images seem to be stains
    bit_order: tuple[int, ...]  # which takes the images that were left over in their stead; empty if none is known


def stains_by_looks(aligned: AlignedField, is_suspect: Bools) -> Stains | None:
    """Among the suspect bits, those with broad shapes and no spots."""
    field = aligned.field
    peers = np.flatnonzero(~is_suspect & aligned.usable)
    if not (field.images and len(peers) and is_suspect.any()):
        return None
    some_peers = peers[:: -(-len(peers) // _PEERS)]
    usual = _Texture(*np.median([_texture(field.images[bit], aligned.spot_width) for bit in some_peers], axis=0))

    def is_stain(volume: Volume) -> bool:
        texture = _texture(volume, aligned.spot_width)
        return texture.skew < _STAIN_SKEW * usual.skew and texture.relief > _STAIN_RELIEF * usual.relief

    bits = tuple(bit for bit in np.flatnonzero(is_suspect).tolist() if is_stain(field.images[bit]))
    if not bits:
        return None
    of_bits, left_over = _image_numbers(field)
    spare = [number for number, volume in left_over.items() if not is_stain(volume)]
    return Stains(bits, _replacing(of_bits, bits, spare) if len(spare) == len(bits) else ())


def stains_by_shift(field: Field, is_suspect: Bools, order: Ints) -> Stains | None:
    """The suspect bits, if the `order` that fits is what leaving them out, for as many left-over images, would give.

    This finds a stain that has spots of its own, as DAPI has in a mouse's nuclei.
    """
    bits = tuple(np.flatnonzero(is_suspect).tolist())
    of_bits, left_over = _image_numbers(field)
    if not bits or len(left_over) != len(bits):
        return None
    chosen = _replacing(of_bits, bits, list(left_over))
    agrees = all(number in (of_bits[bit], *left_over) for number, bit in zip(chosen, order, strict=True))
    return Stains(bits, chosen) if agrees else None


def _replacing(of_bits: Sequence[int], stains: Sequence[int], spare: Sequence[int]) -> tuple[int, ...]:
    """The images without the stains and with the spare ones, as stored, and then in any rearrangement in force."""
    numbers = sorted([*(number for bit, number in enumerate(of_bits) if bit not in stains), *spare])
    return tuple(numbers[rank] for rank in np.argsort(np.argsort(of_bits)))


def _texture(volume: Volume, spot_width: float) -> _Texture:
    depth, height, width = volume.shape
    top = max(height - _SIDE, 0) // 2
    left = max(width - _SIDE, 0) // 2
    plane = np.nan_to_num(np.asarray(volume[depth // 2, top : top + _SIDE, left : left + _SIDE], np.float32))
    side = 2 * int(_SPOT_SIDE * spot_width / 2) + 1
    smooth = ndimage.uniform_filter(plane, _SURROUND * side)
    detail = (ndimage.uniform_filter(plane, side) - smooth).astype(float)
    spread = detail.std()
    return _Texture(float((detail**2 * detail).mean() / spread**3) if spread else 0.0, float(smooth.std()))


def _image_numbers(field: Field) -> tuple[list[int], dict[int, Volume]]:
    """The numbers by which the bit order chooses each bit's image, and each image that was left over."""
    if not (field.stored and field.stored.numbers):
        return list(range(len(field.bits))), {}
    left_over = {stain.number: stain.volume for stain in field.stains if stain.number is not None}
    return list(field.stored.numbers), left_over
