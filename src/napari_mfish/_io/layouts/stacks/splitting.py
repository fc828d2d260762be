"""Splits a field's images into channels, and labels each with its round and colour as far as paths and files tell."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.axes import MOST_COLOURS, NamedAxes, described, name_axes, unclear_axes
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.roles import number_in, role_word
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed
from napari_mfish._io.text import key_of

NO_ROUND = -1  # until the rounds are numbered, for an image whose round nothing tells


@dataclass(frozen=True)
class Place:
    """What an image's path or name says of it."""

    round: int | None = None
    round_label: str = ""
    colour: str = ""
    mark: str = ""  # the word that calls it a stain or beads
    bit: str = ""  # the codebook's bit that it is named after
    has_z: bool = False  # whether it was joined from a file for each plane
    is_apart: bool = False  # whether its name has another form than the rounds', so that it is surely no bit


class Found(NamedTuple):
    channels: list[Channel]  # round after round, each numbered in its stored order
    doubtful: list[Channel]  # those that only the name of their folder, or of a file of several, calls stains
    first: Image  # of the bits, with its axes named
    notes: list[str]


def places_by_name(images: Sequence[Image]) -> list[Place]:
    """For layers, which come in an order."""
    marks = [role_word(image.name) for image in images]
    if all(marks):  # a word that every name has tells nothing apart
        marks = [""] * len(images)
    unmarked = [image.name for image, mark in zip(images, marks, strict=True) if not mark]
    has_rounds, has_colours = (_vary(unmarked, what) for what in ("round", "colour"))
    places = []
    for image, mark in zip(images, marks, strict=True):
        round_ = number_in(image.name, "round") if mark or has_rounds else None
        colour = str(number_in(image.name, "colour")) if has_colours and not mark else ""
        places.append(Place(round_, "" if round_ is None else str(round_), colour, mark, is_apart=bool(mark)))
    return places


def _vary(names: Sequence[str], what: str) -> bool:
    numbers = {number_in(name, what) for name in names}
    return None not in numbers and len(numbers) > 1


def split_images(images: Sequence[Image], places: Sequence[Place], scheme: Scheme, stored: Sequence[int] = ()) -> Found:
    """`stored` has the indices of the images in the order in which the bit order counts them, if that is another."""
    plain = [index for index, place in enumerate(places) if not place.mark]
    bits_per_image = dict.fromkeys(range(len(images)), math.ceil(scheme.bits / max(len(plain), 1)))
    if len(plain) > 1 and len(scheme.settings.colours_per_round) == len(plain):
        bits_per_image |= zip(plain, scheme.settings.colours_per_round, strict=True)
    several = sum(not place.is_apart for place in places) > 1

    split: dict[int, list[Channel]] = {}
    doubtful = set()
    named: list[tuple[Image, bool]] = []
    for index, (image, place) in enumerate(zip(images, places, strict=True)):
        if place.is_apart:
            split[index] = [_whole(image, place)]
            continue
        is_colour = bool(place.colour) and place.round is None and len(plain) <= MOST_COLOURS
        try:
            with_axes, guessed = _with_axes(image, place, bits_per_image[index], scheme.settings, several)
            if is_colour and with_axes.axes.replace("Z", "") == "C" and "C" not in image.axes:
                with_axes = replace(with_axes, axes=with_axes.axes.replace("C", "R"))  # a colour's pages are rounds
            own = _placed(with_axes, place, len(named) if several else None, scheme.bits)
        except InputError:
            if not place.mark:
                raise
            own = [_whole(image, place)]
        if not place.mark:
            named.append((with_axes, guessed))
        elif len(own) > 1 or not role_word(f"{place.colour} {image.name.rpartition('/')[2]}"):
            doubtful.add(index)
        split[index] = own

    first, guessed = named[0] if named else (images[0], False)
    notes = [f"{first.name} was taken to be {described(first)}; the axes option says otherwise."] if guessed else []
    numbers = iter(range(sum(map(len, split.values()))))
    for index in sorted(stored or split, key=lambda index: bool(places[index].mark) and index not in doubtful):
        mark = "" if index in doubtful else places[index].mark
        split[index] = [replace(channel, number=next(numbers), name=mark or channel.name) for channel in split[index]]
    channels = [channel for own in split.values() for channel in own]
    if any("R" in image.axes for image, _ in named):
        channels.sort(key=lambda channel: channel.round)
    in_doubt = {channel.number for index in doubtful for channel in split[index]}
    channels = _with_labels(channels, scheme)
    return Found(channels, [channel for channel in channels if channel.number in in_doubt], first, notes)


def _with_axes(image: Image, place: Place, bits: int, settings: InputSettings, is_round: bool) -> NamedAxes:
    if not place.has_z:
        return name_axes(image, bits, settings, is_round=is_round)
    # The paths gave the first axis, so only those within a file are open.
    within = replace(image, axes=image.axes[1:], sizes=image.sizes[1:])
    within_file = replace(settings, axes=settings.axis_letters.replace("Z", ""))
    named, guessed = name_axes(within, max(bits, within.count), within_file, is_round=is_round)
    return NamedAxes(replace(image, axes="Z" + named.axes, sizes=(image.sizes[0], *named.sizes)), guessed)


def _whole(image: Image, place: Place) -> Channel:
    round_ = NO_ROUND if place.round is None else place.round
    return Channel(image.planes(), round_, "", image.name, place.mark, place.round_label, place.colour or place.mark)


def _placed(image: Image, place: Place, order: int | None, bits: int) -> list[Channel]:
    """`order` is the image's place among several."""
    own = _split(image)
    if order is None:
        return own
    is_one_colour = bool(place.colour) and ("R" in image.axes or "C" not in image.axes)
    if place.round is None and not is_one_colour and ("R" in image.axes or "C" in image.axes):
        place = replace(place, round=order, round_label=str(order), colour="")
    placed = []
    for channel in own:
        round_ = NO_ROUND if place.round is None else place.round
        if "R" in image.axes:  # its rounds follow those of the images before it
            round_ = channel.round + max(round_, 0) * bits
        round_label = f"{place.round_label} {channel.round_label}".strip()
        is_said = key_of(channel.label) in key_of(place.colour)
        label = place.colour if is_said and len(own) == 1 else f"{place.colour} {channel.label}".strip()
        colour = " ".join(filter(None, (place.colour, channel.colour)))
        name = place.bit if place.bit and len(own) == 1 else channel.name
        placed.append(replace(channel, round=round_, colour=colour, name=name, round_label=round_label, label=label))
    return placed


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
    stem = image.name.rpartition("/")[2].partition(".")[0]
    default_name = stem if is_one_channel and not role_word(stem) else ""  # a place says what is a stain
    noun = "planes" if depth > 1 else "plane"

    channels = []
    for round_, colour in np.ndindex(rounds, colours):
        numbers = plane_numbers[round_, colour].tolist()
        channel = Channel(
            planes=[image.plane(number) for number in numbers],
            round=round_ if has_rounds else NO_ROUND,
            colour=str(colour) if has_colours else "",
            source=image.name if is_one_channel else f"{image.name}, {noun} {listed(numbers, 3)}",
            name=names[colour] or default_name,
            round_label=str(round_) if has_rounds else "",
            label=names[colour] or (str(colour) if colours > 1 else ""),
        )
        channels.append(channel)
    return channels


def _with_labels(channels: list[Channel], scheme: Scheme) -> list[Channel]:
    """So that no two have the same round and channel. Where the files give no rounds, the codebook may."""
    plain = [index for index, channel in enumerate(channels) if not role_word(channel.name)] or range(len(channels))
    each_alone = len({channels[index].round for index in plain}) in (1, len(plain))
    slots = scheme.slots() if each_alone and len(plain) == scheme.bits else []
    for place, index in enumerate(plain):
        channel = channels[index]
        own = channel.label if not channel.label.isdecimal() else ""
        if slots:
            channels[index] = replace(channel, round_label=str(slots[place].round), label=own or slots[place].colour)
        elif channel.round == NO_ROUND:
            channels[index] = replace(channel, round_label=str(place), label=own)

    labelled = list(channels)
    for indices in indices_by(channel.round_label for channel in channels).values():
        labels = [_without_separators(channels[index].label or role_word(channels[index].name)) for index in indices]
        is_repeated = {label: len(same) > 1 for label, same in indices_by(map(key_of, labels)).items()}
        for place, (index, label) in enumerate(zip(indices, labels, strict=True)):
            distinct = f"{place} {label}".strip() if is_repeated[key_of(label)] or not label else label
            round_label = _without_separators(channels[index].round_label)
            labelled[index] = replace(channels[index], round_label=round_label, label=distinct)
    return labelled


def _without_separators(label: str) -> str:
    """Those of the rounds and channels settings."""
    return re.sub(r"[,;=\s]+", " ", label).strip()
