"""Images that come without a table of what is what: which of their planes are which bit, stain or beads."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.axes import MOST_COLOURS, described, name_axes, unclear_axes
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.assembly import Channel, Channels, reordered
from napari_mfish._io.layouts.roles import is_beads, number_in, role_word
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed
from napari_mfish._io.text import key_of

_NO_ROUND = -1  # until the rounds are numbered, for an image whose round nothing tells


def arrange(images: Sequence[Image], scheme: Scheme, source: str) -> Channels:
    """One field from its images, in order: one stack, or one for each bit or round. `source` names them all."""
    notes: list[str] = []
    # A word that every name has tells nothing apart.
    bit_images = [image for image in images if not role_word(image.name)] or list(images)
    found = _channels_of(bit_images, scheme, notes)
    found += [_stain_or_beads(image) for image in images if image not in bit_images]

    bits = _choose_bits(found, scheme, source, notes)
    channels = _with_rounds(bits, [channel for channel in found if channel not in bits], scheme, notes)
    first = bit_images[0]
    z_microns = tuple(first.z_step * z for z in range(len(bits[0].planes))) if first.z_step else None
    channels = replace(channels, microns_per_pixel=first.microns_per_pixel, z_microns=z_microns, notes=tuple(notes))
    return reordered(channels, scheme.settings) if _order_only_permutes(scheme) else channels


def _order_only_permutes(scheme: Scheme) -> bool:
    """Whether the bit order rearranges the bits as they were read. Otherwise it chooses among all the channels."""
    return sorted(scheme.settings.bit_order) == list(range(scheme.bits))


def _stain_or_beads(image: Image) -> Channel:
    round_ = number_in(image.name, "round")
    return Channel(image.planes(), _NO_ROUND if round_ is None else round_, "", image.name, role_word(image.name))


def _channels_of(images: Sequence[Image], scheme: Scheme, notes: list[str]) -> list[Channel]:
    """Every channel of these images, round after round."""
    several = len(images) > 1
    bits_per_image: Sequence[int] = [math.ceil(scheme.bits / len(images))] * len(images)
    if several and len(scheme.settings.colours_per_round) == len(images):
        bits_per_image = scheme.settings.colours_per_round
    rounds = _varying_numbers(images, "round")
    colours = _varying_numbers(images, "colour")

    channels = []
    for index, stored in enumerate(images):
        image, guessed = name_axes(stored, bits_per_image[index], scheme.settings, is_round=several)
        if guessed and index == 0:
            notes.append(f"{image.name} was taken to be {described(image)}; the axes option says otherwise.")
        own = _split(image)
        if not several:
            channels += own
        elif "R" in image.axes:  # its rounds follow those of the images before it
            channels += [replace(channel, round=channel.round + index * scheme.bits) for channel in own]
        else:
            round_by_order = index if "C" in image.axes else _NO_ROUND
            round_ = rounds[index] if rounds else round_by_order
            colour = str(colours[index]) if colours else ""
            channels += [replace(channel, round=round_, colour=channel.colour or colour) for channel in own]
    return channels


def _varying_numbers(images: Sequence[Image], what: str) -> list[int]:
    """The round or colour in each image's name; empty unless every name has one and they differ."""
    numbers = [number for image in images if (number := number_in(image.name, what)) is not None]
    return numbers if len(numbers) == len(images) and len(set(numbers)) > 1 else []


def _split(image: Image) -> list[Channel]:
    """An image's channels, whichever way its axes are stored."""
    axes = image.axes
    if "F" in axes or len(set(axes)) < len(axes):
        raise unclear_axes(image)
    order = [axes.index(letter) for letter in "RBCZ" if letter in axes]
    plane_numbers = np.arange(image.count).reshape(image.sizes).transpose(order)
    plane_numbers = plane_numbers.reshape(image.size_along("R"), -1, image.size_along("Z"))
    rounds, colours, depth = plane_numbers.shape

    has_rounds = "R" in axes and "B" not in axes
    # Without rounds, a long run of colours is a run of bits.
    has_colours = "C" in axes and ("R" in axes or image.size_along("C") <= MOST_COLOURS)
    is_one_channel = image.count == depth
    names = image.channel_names if len(image.channel_names) == colours else ("",) * colours
    default_name = image.name.partition(".")[0] if is_one_channel else ""
    noun = "planes" if depth > 1 else "plane"

    channels = []
    for round_, colour in np.ndindex(rounds, colours):
        numbers = plane_numbers[round_, colour].tolist()
        channel = Channel(
            planes=[image.plane(number) for number in numbers],
            round=round_ if has_rounds else _NO_ROUND,
            colour=str(colour) if has_colours else "",
            source=image.name if is_one_channel else f"{image.name}, {noun} {listed(numbers, 3)}",
            name=names[colour] or default_name,
        )
        channels.append(channel)
    return channels


def _choose_bits(found: list[Channel], scheme: Scheme, source: str, notes: list[str]) -> list[Channel]:
    """The channel of each bit: as the bit order chooses, or else by name, or else by position."""
    order = scheme.settings.bit_order
    if order and (len(order) != scheme.bits or max(order) >= len(found)):
        raise InputError(
            f"The bit order is {list(order)}, but the codebook has {scheme.bits} bits and {source} has {len(found)} "
            f"images; give {scheme.bits} numbers from 0 to {len(found) - 1}."
        )
    if order and not _order_only_permutes(scheme):
        return [found[index] for index in order]

    by_name = indices_by(key_of(channel.name) for channel in found)
    namesakes = [by_name.get(key_of(name), []) for name in scheme.bit_names]
    if all(len(indices) == 1 for indices in namesakes):
        return [found[index] for [index] in namesakes]

    candidates = [channel for channel in found if not role_word(channel.name)] or found
    bits = _bits_by_position(candidates, scheme, source, notes)
    if not order:
        notes.append(
            f"The bits were taken in the order of the images, from {bits[0].source} to {bits[-1].source}; "
            "the bit order option sets another."
        )
    return bits


def _bits_by_position(candidates: list[Channel], scheme: Scheme, source: str, notes: list[str]) -> list[Channel]:
    if len(candidates) == scheme.bits:
        return candidates
    if len(candidates) == len(scheme.columns):
        return [candidates[scheme.columns.index(name)] for name in scheme.bit_names]
    if bits := _first_colours_of_each_round(candidates, scheme, notes):
        return bits
    too_many = len(candidates) > scheme.bits
    if too_many and scheme.settings.bit_order:
        return candidates[: scheme.bits]

    depth = len(candidates[0].planes)
    what = "planes" if depth == 1 else f"z stacks of {depth} planes"
    remedy = "say which hold the bits with the bit order or axes option" if too_many else "add those missing"
    raise InputError(
        f"The codebook has {scheme.bits} bits, but {source} has {len(candidates)} {what}; "
        f"check that the codebook belongs to these images, or {remedy}."
    )


def _first_colours_of_each_round(candidates: list[Channel], scheme: Scheme, notes: list[str]) -> list[Channel]:
    """The bits, where each round ends in stains; empty if the rounds do not divide so."""
    rounds = [list(group) for _, group in groupby(candidates, lambda channel: channel.round)]
    wanted = scheme.colours_per_round() or [scheme.bits // len(rounds)] * len(rounds)
    if len(rounds) < 2 or len(wanted) != len(rounds) or sum(wanted) != scheme.bits:
        return []
    bits = [channel for channels, count in zip(rounds, wanted, strict=True) for channel in channels[:count]]
    if len(bits) < scheme.bits:
        return []
    counts = listed(dict.fromkeys(wanted)).replace(" and ", " or ")
    notes.append(
        f"The first {counts} colours of each round were taken for bits, and the others for stains; "
        "the bit order option chooses others."
    )
    return bits


def _with_rounds(bits: list[Channel], others: list[Channel], scheme: Scheme, notes: list[str]) -> Channels:
    """Numbers the rounds from 0, and sorts the channels that hold no bit into beads and stains."""
    slots = scheme.slots()
    each_alone = len({bit.round for bit in bits}) == len(bits)  # as when ImageJ calls every page a frame
    if slots and (bits[0].round == _NO_ROUND or each_alone):
        bits = [replace(bit, round=slot.round, colour=slot.colour) for bit, slot in zip(bits, slots, strict=True)]
    elif any(bit.round == _NO_ROUND for bit in bits):
        bits = [replace(bit, round=index, colour="") for index, bit in enumerate(bits)]
        others = [replace(other, round=_NO_ROUND) for other in others]
        notes.append("Each bit was taken as a round of its own; the colours per round option groups them.")

    numbers = {round_: index for index, round_ in enumerate(sorted({bit.round for bit in bits}))}
    bits = [replace(bit, round=numbers[bit.round]) for bit in bits]
    stains = []
    beads = {}
    for other in others:
        has_round = other.round != _NO_ROUND
        round_ = numbers.setdefault(other.round, len(numbers)) if has_round else bits[0].round
        name = _stain_name(other)
        if has_round and is_beads(name) and round_ not in beads:
            beads[round_] = replace(other, round=round_)
        else:
            stains.append(replace(other, round=round_, name=name))
    return Channels(bits, stains, beads)


def _stain_name(channel: Channel) -> str:
    if channel.name:
        return channel.name
    return f"channel {channel.colour}" if channel.colour else channel.source
