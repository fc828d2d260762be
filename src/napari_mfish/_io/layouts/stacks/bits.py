"""Which of a field's channels are which bit, stain or beads, where no manifest says."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import Alternative, Reading, UnclearLayout
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.channels import Channel, Channels, reordered
from napari_mfish._io.layouts.describing import found_image
from napari_mfish._io.layouts.roles import is_beads, role_word
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.selection import by_round, colours_without_channel, selected
from napari_mfish._io.layouts.stacks.splitting import NO_ROUND, Found
from napari_mfish._io.messages import listed
from napari_mfish._io.text import key_of
from napari_mfish._io.wording import as_flags, channels_option, offered

Key = tuple[str, str]  # a channel's round label and label, which are the same in every field

_MOST_COLOURS_LISTED = 8


def key_of_channel(channel: Channel) -> Key:
    return channel.round_label, channel.label


def arrange(found: Found, scheme: Scheme, source: str, extras: Collection[Key] = ()) -> Channels:
    """One field. `source` names its images, and `extras` are those that were seen to hold no bit."""
    notes = list(found.notes)
    if chosen := _chosen_by_number(found.channels, scheme, source) or _named_after_bits(found.channels, scheme):
        stored = chosen
    else:
        chosen = _fitted([each for each in candidates(found, scheme) if key_of_channel(each) not in extras], scheme)
        if len(chosen) != scheme.bits:
            raise miscounted(chosen, found, scheme, source)
        stored = sorted(chosen, key=lambda channel: channel.number or 0)
        notes += _order_notes(chosen, scheme)

    channels = _with_rounds(stored, [each for each in found.channels if each not in stored], scheme, notes)
    z_step = found.first.z_step
    z_microns = tuple(z_step * z for z in range(len(stored[0].planes))) if z_step else None
    channels = replace(channels, microns_per_pixel=found.first.microns_per_pixel, z_microns=z_microns)
    channels = replace(channels, notes=tuple(notes))
    if _order_chooses(scheme):
        return replace(channels, bit_order=scheme.settings.bit_order)
    own_order = () if chosen == stored else tuple(map(stored.index, chosen))
    return reordered(channels, scheme.settings.bit_order or own_order)


def is_settled(found: Found, scheme: Scheme) -> bool:
    """Whether the bit order or the channels' names say which are the bits."""
    return _order_chooses(scheme) or bool(_named_after_bits(found.channels, scheme))


def candidates(found: Found, scheme: Scheme) -> list[Channel]:
    """The channels that may hold bits, in the codebook's order as far as the settings and their names tell it."""
    chosen = selected(found.channels, scheme)
    if scheme.settings.channels.strip():
        return chosen
    rounds = list(by_round(chosen if scheme.settings.rounds.strip() else _trusted(chosen, found, scheme)).values())
    by_base = [_by_symbol(own, scheme.colours) for own in rounds]
    if sum(map(len, by_base)) >= scheme.bits:
        return [channel for own in by_base for channel in own]
    return [channel for own in rounds for channel in _as_in_first_round(own, rounds[0])]


def _trusted(channels: list[Channel], found: Found, scheme: Scheme) -> list[Channel]:
    """Without the rounds that are named after a stain, unless they are needed or have it beside the usual colours."""
    rounds = by_round(channels)
    plain = {label: own for label, own in rounds.items() if not set(own) & set(found.doubtful)}
    usual = max(map(len, plain.values()), default=0)
    trusted = [each for each in channels if each not in found.doubtful or len(rounds[each.round_label]) > usual]
    return trusted if len(trusted) >= scheme.bits else channels


def first_colours(channels: Sequence[Channel], scheme: Scheme) -> list[Channel]:
    """The bits, if each round ends in stains; empty if the rounds do not divide so."""
    rounds = [[channels[index] for index in same] for same in indices_by(each.round for each in channels).values()]
    wanted = scheme.colours_per_round() or [scheme.bits // len(rounds)] * len(rounds)
    if len(rounds) < 2 or len(wanted) != len(rounds) or sum(wanted) != scheme.bits:
        return []
    bits = [channel for own, count in zip(rounds, wanted, strict=True) for channel in own[:count]]
    return bits if len(bits) == scheme.bits else []


def miscounted(
    chosen: Sequence[Channel], found: Found, scheme: Scheme, source: str, alternatives: Sequence[Alternative] = ()
) -> UnclearLayout:
    """The error for more or fewer `chosen` channels than bits."""
    depth = len((chosen or found.channels)[0].planes)
    what = "planes" if depth == 1 else f"z stacks of {depth} planes"
    is_told = bool(scheme.settings.channels.strip())
    rounds = by_round(chosen)
    if 1 < len(rounds) < len(chosen):
        what = f"{'images' if depth == 1 else what}, in the rounds {listed(rounds, 2 * _MOST_COLOURS_LISTED)}"
    remedy = "add those missing"
    if len(chosen) > scheme.bits or is_told or scheme.settings.rounds:
        remedy = "say which hold the bits with the rounds, channels, bit order or axes option"
    if unassigned := colours_without_channel(scheme):
        remedy = f"give {listed(unassigned)} a channel"
    message = (
        f"The codebook has {scheme.bits} bits, but {source} has {len(chosen)} {what}"
        f"{' as the options choose them' if is_told or scheme.settings.rounds else ''}; "
        f"check that the codebook belongs to these images, or {remedy}."
    )
    return UnclearLayout(message + offered(alternatives), as_far_as_read(chosen, found, scheme), alternatives)


def as_far_as_read(chosen: Sequence[Channel], found: Found, scheme: Scheme) -> Reading:
    """With these channels as bits if the user chose them, and else as undecided."""
    is_told = bool(scheme.settings.channels.strip())
    rounds = by_round(chosen).values()
    fullest = [channel.label for channel in max(rounds, key=len, default=[])]
    places = {channel: own.index(channel) for own in rounds for channel in own}
    if ";" not in scheme.settings.channels:  # one list serves every round, so a missing file moves no colour
        places |= {channel: fullest.index(channel.label) for channel in places if channel.label in fullest}
    images = []
    for channel in found.channels:
        if channel in places:
            images.append(found_image(channel, "bit" if is_told else "undecided", colour=places[channel]))
        else:
            images.append(found_image(channel, "beads" if is_beads(channel.name) else "stain", _stain_name(channel)))
    return Reading(f"Found {len(chosen)} images for {scheme.bits} bits.", tuple(images))


def _order_chooses(scheme: Scheme) -> bool:
    """Whether the bit order chooses among all the channels. Otherwise it only rearranges the bits."""
    order = scheme.settings.bit_order
    return bool(order) and sorted(order) != list(range(scheme.bits))


def _chosen_by_number(channels: Sequence[Channel], scheme: Scheme, source: str) -> list[Channel]:
    order = scheme.settings.bit_order
    if order and (len(order) != scheme.bits or max(order) >= len(channels)):
        raise InputError(
            f"The bit order is {list(order)}, but the codebook has {scheme.bits} bits and {source} has {len(channels)} "
            f"images; give {scheme.bits} numbers from 0 to {len(channels) - 1}."
        )
    by_number = {channel.number: channel for channel in channels}
    return [by_number[number] for number in order] if _order_chooses(scheme) else []


def _named_after_bits(channels: Sequence[Channel], scheme: Scheme) -> list[Channel]:
    if scheme.settings.rounds.strip() or scheme.settings.channels.strip():
        return []
    by_name = indices_by(key_of(channel.name) for channel in channels)
    namesakes = [by_name.get(key_of(name), []) for name in scheme.bit_names]
    return [channels[index] for [index] in namesakes] if all(len(indices) == 1 for indices in namesakes) else []


def _by_symbol(channels: Sequence[Channel], colours: Sequence[str]) -> list[Channel]:
    """One round's channels that are named after the codebook's letters, in their order; empty unless each has one."""
    if not all(map(str.isalpha, colours)):
        return []
    namesakes = [[channel for channel in channels if _has_symbol(channel.label, colour)] for colour in colours]
    named = [same[0] for same in namesakes if len(same) == 1]
    return named if len(set(named)) == len(colours) else []


def _has_symbol(label: str, letter: str) -> bool:
    """As a word, or as the capital that ends one: `G`, `g-488` and `baseG`, but not `GFP` or `C2`."""
    as_word = rf"(?<![A-Za-z0-9])(?i:{re.escape(letter)})|(?<=[a-z]){re.escape(letter.upper())}"
    return re.search(rf"(?:{as_word})(?![A-Za-z0-9])", label) is not None


def _as_in_first_round(channels: list[Channel], first: Sequence[Channel]) -> list[Channel]:
    """One round's channels, which may have been imaged in another order than the first round's of the same names."""
    labels = [channel.label for channel in first]
    if sorted(channel.label for channel in channels) != sorted(labels):
        return channels
    return sorted(channels, key=lambda channel: labels.index(channel.label))


def _fitted(channels: list[Channel], scheme: Scheme) -> list[Channel]:
    """Without the stains that the codebook lists among its bits, or without what a bit order leaves no place for."""
    if len(channels) == len(scheme.columns) != scheme.bits:
        return [channels[scheme.columns.index(name)] for name in scheme.bit_names]
    return channels[: scheme.bits] if scheme.settings.bit_order else channels


def _order_notes(bits: Sequence[Channel], scheme: Scheme) -> list[str]:
    """What was assumed of the order, if neither the user nor the channels' names gave it."""
    if scheme.settings.bit_order or scheme.settings.channels.strip():
        return []
    first = next(iter(by_round(bits).values()))
    labels = [channel.label for channel in first]
    if len(first) == len(scheme.colours) and all(map(str.isalpha, scheme.colours)):
        symbols = listed(scheme.colours, _MOST_COLOURS_LISTED)
        if _by_symbol(first, scheme.colours):
            return [f"The channels named {symbols} were taken for those letters of the codebook."]
        example = as_flags({"channels": channels_option(labels, scheme.colours)})
        return [
            f"Nothing says which channel is which of {symbols}. The guess, from the order of the images, is {example} "
            "(check it against your record; that option or the dock's grid corrects it)."
        ]
    return [
        f"The bits were taken in the order of the images, from {bits[0].source} to {bits[-1].source}; "
        "the rounds, channels and bit order options set another."
    ]


def _with_rounds(bits: list[Channel], others: list[Channel], scheme: Scheme, notes: list[str]) -> Channels:
    """Numbers the rounds from 0, and sorts the channels that hold no bit into beads and stains."""
    slots = scheme.slots()
    each_alone = len({bit.round for bit in bits}) == len(bits)  # as when ImageJ calls every page a frame
    if slots and (bits[0].round == NO_ROUND or each_alone):
        bits = [replace(bit, round=slot.round, colour=slot.colour) for bit, slot in zip(bits, slots, strict=True)]
    elif any(bit.round == NO_ROUND for bit in bits):
        bits = [replace(bit, round=index, colour="") for index, bit in enumerate(bits)]
        others = [replace(other, round=NO_ROUND) for other in others]
        notes.append("Each bit was taken as a round of its own; the colours per round option groups them.")
    else:
        bits = _with_shared_colours(bits)

    numbers = {round_: index for index, round_ in enumerate(sorted({bit.round for bit in bits}))}
    of_code = set(numbers)
    bits = [replace(bit, round=numbers[bit.round]) for bit in bits]
    stains = []
    beads = {}
    for other in others:
        has_round = other.round != NO_ROUND
        round_ = numbers.setdefault(other.round, len(numbers)) if has_round else bits[0].round
        name = _stain_name(other, is_alone=has_round and other.round not in of_code)
        if has_round and is_beads(name) and round_ not in beads:
            beads[round_] = replace(other, round=round_)
        else:
            stains.append(replace(other, round=round_, name=name))
    return Channels(bits, stains, beads)


def _with_shared_colours(bits: list[Channel]) -> list[Channel]:
    """A stain in one round, or another order, moves its colours along; they take the names that most rounds have."""
    rounds = [[bits[index] for index in same] for same in indices_by(bit.round for bit in bits).values()]
    [(usual, _)] = Counter(tuple((bit.label, bit.colour) for bit in own) for own in rounds).most_common(1)
    by_label = dict(usual)
    colours: dict[Channel, str] = {}
    for own in rounds:
        if all(bit.label in by_label for bit in own):
            colours |= {bit: by_label[bit.label] for bit in own}
        elif len(own) == len(usual):
            colours |= zip(own, by_label.values(), strict=True)
    return [replace(bit, colour=colours.get(bit, bit.colour)) for bit in bits]


def _stain_name(channel: Channel, *, is_alone: bool = False) -> str:
    """`is_alone` tells that its round holds no bits."""
    if role_word(channel.name):
        return channel.name
    if channel.round == NO_ROUND or not channel.colour:
        return channel.name or channel.source
    name = f"channel {channel.label}" if channel.label.isdecimal() else channel.label
    return f"round {channel.round_label} {name}" if is_alone else name
