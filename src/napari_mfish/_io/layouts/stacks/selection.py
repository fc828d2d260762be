"""The rounds and channels settings, by which the user says which images hold the code, and in what order."""

import re
from collections.abc import Sequence

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.layouts.channels import Channel
from napari_mfish._io.layouts.roles import role_word
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed, quoted
from napari_mfish._io.text import key_of
from napari_mfish._io.wording import channels_option

_RANGE = re.compile(r"([0-9]{1,4})\s*[-\u2013]\s*([0-9]{1,4})")
_MOST_LABELS_LISTED = 30


def by_round(channels: Sequence[Channel]) -> dict[str, list[Channel]]:
    groups = indices_by(channel.round_label for channel in channels)
    return {label: [channels[index] for index in indices] for label, indices in groups.items()}


def selected(channels: Sequence[Channel], scheme: Scheme) -> list[Channel]:
    """The channels that the settings leave for the code, in their order. What is named a stain needs no leaving out."""
    rounds = by_round(channels)
    if scheme.settings.rounds.strip():
        labels = [label for label in rounds if label]
        rounds = {labels[index]: rounds[labels[index]] for index in _named(scheme.settings.rounds, labels, "round")}
    rounds = {label: own for label, own in rounds.items() if not all(role_word(each.name) for each in own)} or rounds
    if not scheme.settings.channels.strip():
        plain = [channel for own in rounds.values() for channel in own if not role_word(channel.name)]
        return plain or list(channels)

    lists = scheme.settings.channels.split(";")
    if len(lists) not in (1, len(rounds)):
        raise InputError(
            f"The channels option has {len(lists)} lists, and the rounds are {listed(rounds, _MOST_LABELS_LISTED)}; "
            "give one list, or one for each round."
        )
    is_shared = len(lists) == 1
    everywhere = list(dict.fromkeys(channel.label for own in rounds.values() for channel in own))
    chosen = []
    for text, own in zip(lists * len(rounds), rounds.values(), strict=False):
        by_label = {channel.label: channel for channel in own}
        labels = everywhere if is_shared else list(by_label)
        wanted = [labels[index] for index in _named(_in_codebook_order(text, scheme), labels, "channel")]
        chosen += [by_label[label] for label in wanted if label in by_label]
    return chosen


def colours_without_channel(scheme: Scheme) -> list[str]:
    """Those of the codebook that a setting such as `A=Y5,C=TXR` leaves out."""
    named = set(map(key_of, re.split("[,;=]", scheme.settings.channels)))
    return [colour for colour in scheme.colours if "=" in scheme.settings.channels and key_of(colour) not in named]


def options_for(bits: Sequence[Channel], channels: Sequence[Channel], colours: Sequence[str] = ()) -> dict[str, str]:
    """The settings that take these `bits` from all `channels`."""
    rounds = by_round(bits)
    plain = [channel for channel in channels if not role_word(channel.name)]
    options = {}
    if list(rounds) != list(by_round(plain)):
        options["rounds"] = _with_ranges(list(rounds))
    if [channel for label in rounds for channel in by_round(plain).get(label, ())] != list(bits) or not options:
        lists = [channels_option([channel.label for channel in own], colours) for own in rounds.values()]
        options["channels"] = lists[0] if len(set(lists)) == 1 else ";".join(lists)
    return options


def _with_ranges(labels: Sequence[str]) -> str:
    if len(labels) > 2 and labels[0].isdecimal():
        first = int(labels[0])
        if list(labels) == [str(first + step) for step in range(len(labels))]:
            return f"{labels[0]}-{labels[-1]}"
    return ",".join(labels)


def _in_codebook_order(text: str, scheme: Scheme) -> str:
    """`A=Y5,T=FAM,C=TXR,G=Y3` as a plain list. The channel may also stand first."""
    if "=" not in text:
        return text
    colours = list(map(key_of, scheme.colours))
    pairs = [entry.partition("=")[::2] for entry in text.split(",") if entry.strip()]
    if not all(key_of(colour) in colours for colour, _ in pairs):
        pairs = [(colour, channel) for channel, colour in pairs]
    places = [colours.index(key_of(colour)) for colour, _ in pairs if key_of(colour) in colours]
    if len(set(places)) < len(pairs):
        remedy = f"name each of {listed(scheme.colours, _MOST_LABELS_LISTED)} once, as the codebook does"
        if not colours:
            remedy = "the codebook does not name its colours, so list the channels in its order, as in Cy5,Cy3"
        raise InputError(f"The channels option is {quoted(text)}; {remedy}.")
    return ",".join(channel for _, (_, channel) in sorted(zip(places, pairs, strict=True)))


def _named(text: str, labels: Sequence[str], noun: str) -> list[int]:
    """The index of each label that the text lists."""
    indices: list[int] = []
    for entry in filter(None, map(str.strip, text.split(","))):
        is_range = not _namesakes(entry, labels) and (span := _RANGE.fullmatch(entry))
        for name in map(str, range(int(span[1]), int(span[2]) + 1)) if is_range and span else [entry]:
            found = _namesakes(name, labels)
            if len(found) != 1 or found[0] in indices:
                fault = "twice" if len(found) == 1 else f"but {'several are' if found else 'none is'} called so"
                raise InputError(
                    f"The {noun}s option names {quoted(name)} {fault}; the {noun}s are "
                    f"{listed(labels, _MOST_LABELS_LISTED)}."
                )
            indices += found
    return indices


def _namesakes(name: str, labels: Sequence[str]) -> list[int]:
    """The labels that are this name, or else have it as a word, or else are the number in it, as 2 is in ch02."""
    number = re.fullmatch(r"[^\W\d]*[-_ ]?0*([0-9]+)", name)
    exact = [index for index, label in enumerate(labels) if label == name]
    whole = [index for index, label in enumerate(labels) if key_of(label) == key_of(name) and "-" not in name[1:2]]
    word = [index for index, label in enumerate(labels) if name.casefold() in re.split("[-_ ]", label.casefold())]
    numbered = [index for index, label in enumerate(labels) if number and label.split()[:1] == [number[1]]]
    return exact or whole or word or numbered
