"""Images that come without a table of what is what: which of their planes are which bit, stain or beads."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.axes import described, with_axes
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.assembly import Channel, Channels, reordered
from napari_mfish._io.layouts.roles import is_beads, number_in, role_word
from napari_mfish._io.messages import listed
from napari_mfish._io.tables.barcodes import rounds_and_colours
from napari_mfish._io.tables.codebooks import all_columns
from napari_mfish._io.tables.genes import rows_by
from napari_mfish._io.text import key_of

_NO_ROUND = -1  # until the rounds are numbered, for an image whose round nothing tells


@dataclass(frozen=True)
class Layout:
    """What the codebook and the user say about the images."""

    bit_names: tuple[str, ...]
    columns: tuple[str, ...]  # the bits, and the stains that the codebook lists among them
    settings: InputSettings

    @classmethod
    def of(cls, codebook: Codebook, settings: InputSettings) -> "Layout":
        return cls(codebook.bit_names, all_columns(codebook), settings)


def arrange(images: Sequence[Image], layout: Layout, source: str) -> Channels:
    """One field from its images, in order: one stack, or one for each bit or round. `source` names them all."""
    notes: list[str] = []
    # A word that every name has tells nothing apart.
    roles = [role_word(image.name) for image in images]
    roles = roles if not all(roles) else [""] * len(images)
    coding = [image for image, role in zip(images, roles, strict=True) if not role]
    found = _coding_channels(coding, layout, notes)
    for image, role in zip(images, roles, strict=True):
        if role:
            planes = [image.plane(number) for number in range(image.count)]
            round_ = number_in(image.name, "round")
            found.append(Channel(planes, _NO_ROUND if round_ is None else round_, "", image.name, role))

    bits, by_name = _choose_bits(found, layout, source, notes)
    if not by_name and not layout.settings.bit_order:
        notes.append(
            f"The bits were taken in the order of the images, from {bits[0].source} to {bits[-1].source}; "
            "the bit order option sets another."
        )
    channels = _with_rounds(bits, [channel for channel in found if channel not in bits], layout, notes)
    depth, step = len(bits[0].planes), coding[0].z_step
    z = tuple(step * index for index in range(depth)) if step else None
    channels = replace(channels, microns_per_pixel=coding[0].microns_per_pixel, z_microns=z, notes=tuple(notes))
    return reordered(channels, layout.settings) if _only_permutes(layout) else channels


def _only_permutes(layout: Layout) -> bool:
    return sorted(layout.settings.bit_order) == list(range(len(layout.bit_names)))


def _coding_channels(images: Sequence[Image], layout: Layout, notes: list[str]) -> list[Channel]:
    """Every channel of these images, round after round."""
    count, several = len(layout.bit_names), len(images) > 1
    rounds, colours = (_varying_numbers(images, what) for what in ("round", "colour"))
    channels = []
    for index, stored in enumerate(images):
        expected = math.ceil(count / len(images))
        if several and len(layout.settings.colours_per_round) == len(images):
            expected = layout.settings.colours_per_round[index]
        image, guessed = with_axes(stored, expected, layout.settings, is_round=several)
        if guessed and index == 0:
            notes.append(f"{image.name} was taken to be {described(image)}; the axes option says otherwise.")
        for channel in _split(image):
            if several and "R" not in image.axes:
                round_ = rounds[index] if rounds else index if "C" in image.axes else _NO_ROUND
                colour = channel.colour or (str(colours[index]) if colours else "")
                channel = replace(channel, round=round_, colour=colour)
            elif several:
                channel = replace(channel, round=channel.round + index * count)
            channels.append(channel)
    return channels


def _varying_numbers(images: Sequence[Image], what: str) -> list[int]:
    numbers = [number for image in images if (number := number_in(image.name, what)) is not None]
    return numbers if len(numbers) == len(images) and len(set(numbers)) > 1 else []


def _split(image: Image) -> list[Channel]:
    """An image's channels, whichever way its axes are stored."""
    if "F" in image.axes or len(set(image.axes)) < len(image.axes):
        raise InputError(f"{image.name} is {described(image)}; say what these axes are with the axes option.")
    order = [image.axes.index(letter) for letter in "RBCZ" if letter in image.axes]
    size = dict(zip(image.axes, image.sizes, strict=True))
    numbers = np.arange(image.count).reshape(image.sizes).transpose(order)
    numbers = numbers.reshape(size.get("R", 1), -1, size.get("Z", 1))
    names = image.channel_names if len(image.channel_names) == numbers.shape[1] else ("",) * numbers.shape[1]
    channels = []
    for round_, colour in np.ndindex(numbers.shape[:2]):
        planes = numbers[round_, colour].tolist()
        source = image.name
        if image.count > len(planes):
            source += f", plane{'s' * (len(planes) > 1)} {listed(planes, 3)}"
        # Without rounds, a long run of colours is a run of bits.
        has_colour = "C" in size and ("R" in size or size["C"] <= 6)
        channels.append(
            Channel(
                [image.plane(number) for number in planes],
                round_ if "R" in size and "B" not in size else _NO_ROUND,
                str(colour) if has_colour else "",
                source,
                names[colour] or (image.name.partition(".")[0] if image.count == len(planes) else ""),
            )
        )
    return channels


def _choose_bits(found: list[Channel], layout: Layout, source: str, notes: list[str]) -> tuple[list[Channel], bool]:
    """The channel of each bit, and whether their names told."""
    count, order = len(layout.bit_names), layout.settings.bit_order
    if order and (len(order) != count or max(order) >= len(found)):
        raise InputError(
            f"The bit order is {list(order)}, but the codebook has {count} bits and {source} has {len(found)} images; "
            f"give {count} numbers from 0 to {len(found) - 1}."
        )
    if order and not _only_permutes(layout):
        return [found[index] for index in order], False

    named = rows_by(key_of(channel.name) for channel in found)
    if all(len(named.get(key_of(name), ())) == 1 for name in layout.bit_names):
        return [found[named[key_of(name)][0]] for name in layout.bit_names], True
    free = [channel for channel in found if not role_word(channel.name)] or found
    if len(free) == count:
        return free, False
    if len(free) == len(layout.columns):
        return [free[layout.columns.index(name)] for name in layout.bit_names], False

    rounds = [list(group) for _, group in groupby(free, lambda channel: channel.round)]
    wanted = _colours_per_round(layout) or [count // len(rounds)] * len(rounds)
    fits = len(wanted) == len(rounds) > 1 and sum(wanted) == count
    if fits and all(len(channels) >= number for channels, number in zip(rounds, wanted, strict=True)):
        notes.append(
            f"The first {listed(dict.fromkeys(wanted)).replace(' and ', ' or ')} colours of each round were taken "
            "for bits, and the others for stains; the bit order option chooses others."
        )
        return [
            channel for channels, number in zip(rounds, wanted, strict=True) for channel in channels[:number]
        ], False
    if order and len(free) > count:
        return free[:count], False
    remedy = "say which hold the bits with the bit order or axes option" if len(free) > count else "add those missing"
    raise InputError(
        f"The codebook has {count} bits, but {source} has {len(free)} "
        f"{'planes' if len(free[0].planes) == 1 else f'z stacks of {len(free[0].planes)} planes'}; "
        f"check that the codebook belongs to these images, or {remedy}."
    )


def _colours_per_round(layout: Layout) -> list[int]:
    """As the user says, or else as the names of the bits do; empty if neither does."""
    count, given = len(layout.bit_names), layout.settings.colours_per_round
    if len(given) == 1:
        return [min(given[0], count - start) for start in range(0, count, given[0])]
    if given and sum(given) != count:
        raise InputError(f"The colours per round add up to {sum(given)}, but the codebook has {count} bits.")
    return list(given) or list(Counter(round_ for round_, _ in rounds_and_colours(layout.bit_names) or ()).values())


def planned_rounds(layout: Layout) -> list[tuple[int, str]]:
    """The round and colour of each bit, where the user or the codebook tells them; else empty."""
    if not layout.settings.colours_per_round:
        return [(round_, str(colour)) for round_, colour in rounds_and_colours(layout.bit_names) or ()]
    counts = enumerate(_colours_per_round(layout))
    return [(round_, str(colour)) for round_, count in counts for colour in range(count)]


def _with_rounds(bits: list[Channel], others: list[Channel], layout: Layout, notes: list[str]) -> Channels:
    """Numbers the rounds from 0, and sorts the channels that hold no bit into beads and stains."""
    planned = planned_rounds(layout)
    alone = len({bit.round for bit in bits}) == len(bits)  # as when ImageJ calls every page a frame
    if planned and (bits[0].round == _NO_ROUND or alone):
        bits = [replace(bit, round=r, colour=c) for bit, (r, c) in zip(bits, planned, strict=True)]
    elif any(bit.round == _NO_ROUND for bit in bits):
        bits = [replace(bit, round=index, colour="") for index, bit in enumerate(bits)]
        others = [replace(other, round=_NO_ROUND) for other in others]
        notes.append("Each bit was taken as a round of its own; the colours per round option groups them.")

    numbers = {round_: index for index, round_ in enumerate(sorted({bit.round for bit in bits}))}
    bits = [replace(bit, round=numbers[bit.round]) for bit in bits]
    stains, beads = [], {}
    for other in others:
        round_ = bits[0].round if other.round == _NO_ROUND else numbers.setdefault(other.round, len(numbers))
        name = other.name or (f"channel {other.colour}" if other.colour else other.source)
        if is_beads(name) and round_ not in beads and other.round != _NO_ROUND:
            beads[round_] = replace(other, round=round_)
        else:
            stains.append(replace(other, round=round_, name=name))
    return Channels(bits, stains, beads)
