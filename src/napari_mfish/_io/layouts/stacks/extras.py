"""Where a field has more images than the codebook has bits, tells from their pixels which hold none."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools
from napari_mfish._core.reading import Alternative
from napari_mfish._io.grouping import indices_by, mostly
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.layouts.stacks.bits import Key, candidates, first_colours, is_settled, key_of_channel, miscounted
from napari_mfish._io.layouts.stacks.likeness import spelt
from napari_mfish._io.layouts.stacks.oddities import Comparison, Looks
from napari_mfish._io.layouts.stacks.selection import by_round, options_for
from napari_mfish._io.layouts.stacks.splitting import Found
from napari_mfish._io.messages import listed

MOST_IMAGES_PER_BIT = 4  # more are another experiment, or planes or fields that were not recognised
_MOST_COLOUR_CHOICES = 70  # 4 of 8
_MOST_STRAY_CHOICES = 300  # 2 of 24
# One choice beats another if the spots that only it explains are this many times as many, and this many more.
_CLEAR_RATIO = 3
_CLEAR_LEAD = 8
_ALTERNATIVES_SHOWN = 3
_BY_CONVENTION = (
    "The first colours of each round were taken for bits, and the rest for stains; the channels option chooses others."
)

Choice = tuple[Channel, ...]  # one for each bit


class Extras(NamedTuple):
    keys: frozenset[Key] = frozenset()
    notes: tuple[str, ...] = ()
    were_seen: bool = True  # False where the field showed too few spots to tell


def find_extras(found: Found, scheme: Scheme, source: str, looks: Looks) -> Extras:
    """Raises UnclearLayout where the images could hold the code in several ways."""
    channels = candidates(found, scheme)
    is_told = is_settled(found, scheme) or scheme.settings.channels.strip() or len(channels) == len(scheme.columns)
    if is_told or len(channels) <= scheme.bits:
        return Extras()
    choices = regular_choices(channels, scheme)
    by_convention = first_colours(channels, scheme)
    if len(channels) <= MOST_IMAGES_PER_BIT * scheme.bits and looks.show_spots(channels):
        comparison = Comparison(channels, looks)
        choices, is_clear = _likeliest(choices, comparison, scheme)
        if is_clear:
            return _extras(choices[0], channels, comparison.oddities)
    elif by_convention:
        keys = frozenset(key_of_channel(channel) for channel in channels if channel not in by_convention)
        return Extras(keys, (_BY_CONVENTION,), were_seen=False)
    if scheme.settings.bit_order:
        bits = by_convention or channels[: scheme.bits]
        return Extras(frozenset(key_of_channel(channel) for channel in channels if channel not in bits))
    alternatives = [_alternative(choice, channels, found, scheme) for choice in choices[:_ALTERNATIVES_SHOWN]]
    raise miscounted(channels, found, scheme, source, alternatives)


def regular_choices(channels: Sequence[Channel], scheme: Scheme) -> list[Choice]:
    """The ways in which a laboratory would lay the bits among these channels, the commonest first."""
    choices = [first_colours(channels, scheme), *_windows(channels, scheme), *_without_strays(channels, scheme)]
    return list(dict.fromkeys(tuple(choice) for choice in choices if choice))


def _likeliest(regular: Sequence[Choice], comparison: Comparison, scheme: Scheme) -> tuple[list[Choice], bool]:
    """The choices that the spots do not rule out, the likeliest first, and whether that one can be relied on."""
    oddities = comparison.oddities
    unsuspected = _without_the_odd(comparison.channels, oddities, scheme)
    unsuspected = unsuspected or _without_odd_colours(comparison.channels, oddities, scheme)
    choices = list(dict.fromkeys(filter(None, [unsuspected, *regular])))
    words = scheme.stored_words
    spells = {choice: spelt(comparison.lit(choice, words), words) for choice in choices}
    best = max(spells.values(), key=np.count_nonzero, default=np.zeros(0, bool))
    unbeaten = [choice for choice in choices if not _beats(best, spells[choice])]
    ranks = {choice: (len(oddities.keys() & choice), -spells[choice].sum()) for choice in unbeaten}
    leaders = sorted(ranks, key=ranks.__getitem__)
    if unsuspected in leaders and _can_go_by_looks(unsuspected, comparison, scheme):
        return [unsuspected], True
    if len(leaders) == 1 and _beats(best, np.zeros_like(best)):
        return leaders, True
    # The convention holds where nothing that it keeps is odd, and something that it leaves out is.
    by_convention = tuple(first_colours(comparison.channels, scheme))
    is_supported = by_convention in leaders and oddities and oddities.keys().isdisjoint(by_convention)
    if is_supported and _can_go_by_looks(by_convention, comparison, scheme):
        return [by_convention], True
    return leaders, False


def _can_go_by_looks(bits: Choice, comparison: Comparison, scheme: Scheme) -> bool:
    """Not if the rounds hardly match, or if the images without spots could all be bits that no codeword lights."""
    is_left_out = np.array([channel not in bits for channel in comparison.channels])
    empty = (is_left_out & comparison.has_no_spots).sum()
    unlit = (scheme.words.sum(axis=0) == 0).sum()
    return 2 * comparison.registered.matched > len(by_round(bits)) and not 0 < empty <= unlit


def _beats(first: Bools, second: Bools) -> bool:
    """From which spots spell a codeword under each of two choices. Those that do under both tell nothing."""
    return bool((first & ~second).sum() >= _CLEAR_RATIO * (second & ~first).sum() + _CLEAR_LEAD)


def _windows(channels: Sequence[Channel], scheme: Scheme) -> Iterator[list[Channel]]:
    """Successive rounds with the same channels of each, of which the last round may need only the first."""
    rounds = list(by_round(channels).values())
    wanted = set(scheme.colours_per_round())
    labels = list(dict.fromkeys(channel.label for channel in channels))
    widest = max(map(len, rounds))
    for count in range(widest, 0, -1):
        if wanted and count != max(wanted) and widest > 1:
            continue
        subsets = islice(combinations(labels, count), _MOST_COLOUR_CHOICES)
        by_label = [[[each for each in own if each.label in subset] for own in rounds] for subset in subsets]
        for kept in ([own[:count] for own in rounds], [own[-count:] for own in rounds], *by_label):
            for start in range(len(rounds)):
                following = [channel for own in kept[start:] for channel in own]
                if len(following) >= scheme.bits:
                    yield following[: scheme.bits]


def _without_strays(channels: Sequence[Channel], scheme: Scheme) -> Iterator[list[Channel]]:
    """An image or two may lie anywhere, where they make their round the longest."""
    rounds = by_round(channels).values()
    longest = max(map(len, rounds))
    is_even = longest == min(map(len, rounds)) > 1
    strays = [channel for own in rounds for channel in own if len(own) == longest and not is_even]
    if math.comb(len(strays), len(channels) - scheme.bits) <= _MOST_STRAY_CHOICES:
        for left_out in combinations(strays, len(channels) - scheme.bits):
            yield [channel for channel in channels if channel not in left_out]


def _without_the_odd(channels: Sequence[Channel], oddities: Mapping[Channel, str], scheme: Scheme) -> Choice:
    """What is left without the odd ones, a reason at a time, if that comes to even rounds of as many as bits."""
    kept = tuple(channels)
    for reason in dict.fromkeys(oddities.values()):
        kept = tuple(channel for channel in kept if oddities.get(channel) != reason)
        if len(kept) == scheme.bits:
            colours = list(map(len, by_round(kept).values()))
            sound = {channel.label for channel in kept if channel not in oddities}
            keeps_a_stain = any(channel.label not in sound for channel in kept)
            return kept if max(colours) - min(colours) <= 1 and not keeps_a_stain else ()
    return ()


def _without_odd_colours(channels: Sequence[Channel], oddities: Mapping[Channel, str], scheme: Scheme) -> Choice:
    """What is left without the channels that are odd in most rounds, if that is as many as bits."""
    by_label = indices_by(channel.label for channel in channels)
    odd = {label for label, same in by_label.items() if mostly(channels[index] in oddities for index in same)}
    kept = tuple(channel for channel in channels if channel.label not in odd)
    return kept if len(kept) == scheme.bits else ()


def _extras(bits: Sequence[Channel], channels: Sequence[Channel], oddities: Mapping[Channel, str]) -> Extras:
    extras = [channel for channel in channels if channel not in bits]
    reasons = [oddities.get(channel, "") for channel in extras]
    because = (
        f"each {' or '.join(dict.fromkeys(reasons))}" if all(reasons) else "the spots spell codewords without them"
    )
    note = (
        f"Taken for stains, and not for bits, since {because}: {_in_words(extras, channels)}. The rounds and channels "
        "options choose others."
    )
    return Extras(frozenset(map(key_of_channel, extras)), (note,))


def _alternative(bits: Sequence[Channel], channels: Sequence[Channel], found: Found, scheme: Scheme) -> Alternative:
    extras = [channel for channel in channels if channel not in bits]
    sentence = f"To take {_in_words(extras, channels)} for stains:"
    return Alternative(sentence, options_for(bits, found.channels, scheme.colours))


def _in_words(extras: Sequence[Channel], channels: Sequence[Channel]) -> str:
    """Such as `rounds 7 and 8 and channel 0 of every round`."""
    rounds = by_round(channels)
    if len(rounds) == len(channels):
        return listed(channel.source for channel in extras)
    whole = [label for label, own in rounds.items() if all(channel in extras for channel in own)]
    phrases = [f"round{'s' * (len(whole) > 1)} {listed(whole)}"] if whole else []
    singles = [channel for channel in extras if channel.round_label not in whole]
    for label in dict.fromkeys(channel.label for channel in singles):
        where = [channel.round_label for channel in singles if channel.label == label]
        is_everywhere = len(where) == len(rounds) - len(whole)
        phrases.append(f"channel {label} of {'every round' if is_everywhere else f'round {listed(where)}'}")
    return listed(phrases)
