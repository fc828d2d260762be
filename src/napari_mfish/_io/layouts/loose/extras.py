"""Where a field has more images than the codebook has bits, tells from their pixels which hold none."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Bools, Floats
from napari_mfish._core.reading import Alternative
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.loose.bits import Key, candidates, first_colours, is_settled, key_of_channel, miscounted
from napari_mfish._io.layouts.loose.likeness import (
    Look,
    clear_leaders,
    in_register,
    lit_bits,
    look_at,
    spelt,
    spot_heights,
)
from napari_mfish._io.layouts.loose.selection import by_round, options_for
from napari_mfish._io.layouts.loose.splitting import Found
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed

_LOW_CONTRAST = 0.25  # of the usual image's; see Look.contrast
_REPEATED = 0.7  # correlation of a channel's spots from round to round; a bit's is about 0.25
_UNSHARED = 0.3  # of the usual image's correlation with the other rounds
_ANCHOR = 1.5  # likewise; an image of all the molecules has about twice a bit's
_MOST_IMAGES_PER_BIT = 4  # more are another experiment, or planes or fields that were not recognised
_MOST_COLOUR_CHOICES = 70  # 4 of 8
_ALTERNATIVES_SHOWN = 2
_BY_CONVENTION = (
    "The first colours of each round were taken for bits, and the rest for stains; the channels option chooses others."
)


class Extras(NamedTuple):
    keys: frozenset[Key] = frozenset()
    notes: tuple[str, ...] = ()
    were_seen: bool = True  # False where the field showed too few spots to tell


@dataclass
class Looks:
    """Looks at each channel once."""

    seen: dict[tuple[str, int], Look] = field(default_factory=dict)

    def at(self, channel: Channel) -> Look:
        key = (channel.source, len(channel.planes))
        if key not in self.seen:
            self.seen[key] = look_at(channel.planes[len(channel.planes) // 2])
        return self.seen[key]

    def show_spots(self, channels: Sequence[Channel]) -> bool:
        return 2 * sum(self.at(channel).has_spots for channel in channels) >= len(channels)


def find_extras(found: Found, scheme: Scheme, source: str, looks: Looks) -> Extras:
    """Raises UnclearLayout where the images could hold the code in several ways."""
    channels = candidates(found, scheme)
    is_told = is_settled(found, scheme) or scheme.settings.channels.strip() or len(channels) == len(scheme.columns)
    if is_told or len(channels) <= scheme.bits:
        return Extras()
    by_convention = first_colours(channels, scheme)
    choices = list(dict.fromkeys(map(tuple, filter(None, [by_convention, *_regular_choices(channels, scheme)]))))
    were_seen = len(channels) <= _MOST_IMAGES_PER_BIT * scheme.bits and looks.show_spots(channels)
    if were_seen:
        spots = in_register(list(map(looks.at, channels)), [channel.round_label for channel in channels]).spots
        oddities = _oddities(channels, looks, spots)
        unsuspected = _without_the_odd(channels, oddities, scheme.bits)
        choices = list(dict.fromkeys(filter(None, [unsuspected, *choices])))
        counts = _spelt_by(choices, channels, spots, scheme.stored_words)
        leaders = [choices[index] for index in clear_leaders(counts)]
        if unsuspected in leaders or (len(leaders) == 1 and clear_leaders([max(counts), 0]) == [0]):
            return _extras(leaders[0], channels, oddities)
        # Where nothing that it keeps is odd, and something that it leaves out is, the convention holds.
        if tuple(by_convention) in leaders and oddities and oddities.keys().isdisjoint(by_convention):
            return _extras(by_convention, channels, oddities)
        choices = leaders or choices
    elif by_convention:
        keys = frozenset(key_of_channel(channel) for channel in channels if channel not in by_convention)
        return Extras(keys, (_BY_CONVENTION,), were_seen)
    if scheme.settings.bit_order:
        return _extras(by_convention or channels[: scheme.bits], channels, {})
    alternatives = [_alternative(choice, channels, found, scheme) for choice in choices[:_ALTERNATIVES_SHOWN]]
    raise miscounted(channels, found, scheme, source, alternatives)


def stain_among(channels: Sequence[Channel], looks: Looks) -> Channel | None:
    """One that is plainly no field of spots, where the others are."""
    if not looks.show_spots(channels):
        return None
    usual = np.median([looks.at(channel).contrast for channel in channels])
    return next((each for each in channels if 0 < looks.at(each).contrast < _LOW_CONTRAST * usual), None)


def _regular_choices(channels: Sequence[Channel], scheme: Scheme) -> Iterator[list[Channel]]:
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


def _oddities(channels: Sequence[Channel], looks: Looks, spots: Floats) -> dict[Channel, str]:
    """Why each of those that seem to hold no bit seems so, with the surer reasons first."""
    contrasts = np.array([looks.at(channel).contrast for channel in channels])
    flat = spots.reshape(len(spots), -1)
    flat = flat - flat.mean(axis=1, keepdims=True)
    flat /= np.linalg.norm(flat, axis=1, keepdims=True).clip(np.finfo(np.float32).tiny)
    correlations = flat @ flat.T
    rounds = np.array([channel.round_label for channel in channels])
    labels = np.array([channel.label for channel in channels])
    in_other_round = rounds[:, None] != rounds

    has_no_spots = (contrasts < _LOW_CONTRAST * np.median(contrasts)) | [not looks.at(c).has_spots for c in channels]
    is_repeated = _mean_where(correlations, in_other_round & (labels[:, None] == labels)) > _REPEATED
    shared = _mean_where(correlations, in_other_round & ~has_no_spots & ~is_repeated)
    usual = np.median(np.sort(shared)[len(shared) // 2 :])
    reasons = {
        "shows no field of spots": has_no_spots,
        "is the same in every round": is_repeated,
        "shows the spots of all the others": shared > _ANCHOR * usual,
        "shares no spots with the other rounds": shared < _UNSHARED * usual,
    }
    oddities: dict[Channel, str] = {}
    for reason, applies in reasons.items():
        for index in np.flatnonzero(applies).tolist():
            oddities.setdefault(channels[index], reason)
    return oddities


def _mean_where(values: Floats, where: Bools) -> Floats:
    means: Floats = (values * where).sum(axis=1) / where.sum(axis=1).clip(1)
    return means


def _without_the_odd(channels: Sequence[Channel], oddities: dict[Channel, str], bits: int) -> tuple[Channel, ...]:
    """As many channels as bits, if leaving out the odd ones, a reason at a time, comes to that."""
    kept = tuple(channels)
    for reason in dict.fromkeys(oddities.values()):
        kept = tuple(channel for channel in kept if oddities.get(channel) != reason)
        if len(kept) == bits:
            return kept
    return ()


def _spelt_by(
    choices: Sequence[Sequence[Channel]], channels: Sequence[Channel], spots: Floats, words: Bools
) -> list[int]:
    """How many spots spell a codeword under each choice of the bits."""
    heights = spot_heights(spots)
    columns = {channel: index for index, channel in enumerate(channels)}
    return [spelt(lit_bits(heights[:, [columns[each] for each in choice]], words), words) for choice in choices]


def _extras(bits: Sequence[Channel], channels: Sequence[Channel], oddities: dict[Channel, str]) -> Extras:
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
