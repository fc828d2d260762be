"""The roles that a channel, a round or a part of the paths can be given, and the input settings that give them.

Whatever had a role before takes the role that its successor leaves, so choosing A for the dye that was T swaps the two.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from napari_mfish._core.reading import FoundImage, PartRole, PathPart, Reading
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.layout_options import with_options

_Colours = dict[int, str]  # the channels that hold a round's bits, by their place in the codebook's order


class Offer(NamedTuple):
    """An entry of a menu."""

    text: str
    is_current: bool
    settings: InputSettings


def with_part_role(settings: InputSettings, part: PathPart, role: PartRole) -> InputSettings:
    """Rounds and channels that get other labels lose what was chosen for them."""
    if role == part.role:
        return settings
    options = {"pattern": part.patterns[role]}
    touched = {part.role, role}
    if touched & {"round", "bit"}:
        options["rounds"] = ""
    if touched & {"colour", "bit"} or ("rounds" in options and _differs_by_round(settings)):
        options["channels"] = ""
    return with_options(settings, options)


def code_rounds(reading: Reading) -> list[str]:
    """The labels of the rounds that hold bits, in the code's order."""
    return list(dict.fromkeys(image.round for image in reading.images if image.role == "bit"))


def colour_name(reading: Reading, colour: int) -> str:
    """The codebook's symbol, or else a number from 1."""
    return reading.colours[colour] if colour < len(reading.colours) else str(colour + 1)


def colour_offers(settings: InputSettings, reading: Reading, images: Collection[FoundImage]) -> list[Offer]:
    """The roles for a channel, given as its `images` in one round or in all. Empty if they lie outside the code."""
    before = {round_: _colours_of(reading, round_) for round_ in _candidate_rounds(reading)}
    chosen = {image.round: image for image in images if image.round in before}
    if not chosen:
        return []
    count = len(reading.colours) or max(len(before[round_]) for round_ in chosen)
    texts: dict[int | None, str] = {colour: _colour_text(reading, colour) for colour in range(count)}
    if not reading.colours and all(image.role != "bit" for image in chosen.values()):
        texts[count] = f"Add as colour {count + 1}"
    texts[None] = "Stain"

    offers = []
    for colour, text in texts.items():
        after = before | {round_: _recoloured(before[round_], each.channel, colour) for round_, each in chosen.items()}
        if any(after.values()):  # an empty setting would leave the choice to the reader
            is_current = after == before and all(image.role != "undecided" for image in chosen.values())
            offers.append(Offer(text, is_current, _with_colours(settings, reading, after)))
    return offers


def round_offers(settings: InputSettings, reading: Reading, round_: str) -> list[Offer]:
    """The places in the code that a round can take."""
    if not round_:
        return []
    before = _candidate_rounds(reading)
    orders = {f"Round {place + 1} of the code": _exchanged(before, other, round_) for place, other in enumerate(before)}
    if round_ not in before:
        orders[f"Add as round {len(before) + 1} of the code"] = [*before, round_]
    orders["Stains"] = [other for other in before if other != round_]
    is_decided = bool(code_rounds(reading))
    return [
        Offer(text, is_decided and order == before, _with_rounds(settings, reading, order))
        for text, order in orders.items()
        if order
    ]


def _colour_text(reading: Reading, colour: int) -> str:
    name = colour_name(reading, colour)
    return name if name.isalpha() else f"Colour {name}"


def _candidate_rounds(reading: Reading) -> list[str]:
    """The code's rounds, or while there are none, all that could be."""
    undecided = (image.round for image in reading.images if image.role == "undecided" and image.round)
    return code_rounds(reading) or list(dict.fromkeys(undecided))


def _colours_of(reading: Reading, round_: str) -> _Colours:
    of_round = (image for image in reading.images if image.round == round_)
    return {image.colour: image.channel for image in of_round if image.colour is not None}


def _recoloured(colours: _Colours, channel: str, colour: int | None) -> _Colours:
    """None makes the channel a stain."""
    left = next((place for place, label in colours.items() if label == channel), None)
    after = {place: label for place, label in colours.items() if label != channel}
    if colour is not None:
        if colour in after and left is not None:
            after[left] = after[colour]
        after[colour] = channel
    return after


def _exchanged(labels: Sequence[str], first: str, second: str) -> list[str]:
    return [{first: second, second: first}.get(label, label) for label in labels]


def _with_colours(settings: InputSettings, reading: Reading, by_round: Mapping[str, _Colours]) -> InputSettings:
    lists = {round_: _spelt(reading, colours) for round_, colours in by_round.items() if colours}
    options = {"channels": _joined(list(lists.values()))}
    # The rounds are stated too unless all are in the code, lest the reader make up for the change with other rounds.
    if list(lists) != list(dict.fromkeys(image.round for image in reading.images if image.round)):
        options["rounds"] = ",".join(lists)
    return with_options(settings, options)


def _with_rounds(settings: InputSettings, reading: Reading, order: Sequence[str]) -> InputSettings:
    options = {"rounds": ",".join(order)}
    if _differs_by_round(settings):
        colours = (_colours_of(reading, round_) or _likely_colours(reading, round_) for round_ in order)
        options["channels"] = _joined([_spelt(reading, each) for each in colours])
    return with_options(settings, options)


def _likely_colours(reading: Reading, round_: str) -> _Colours:
    """For a round that joins the code: as in most of the code's rounds that it can follow, or else all its channels."""
    channels = [image.channel for image in reading.images if image.round == round_]
    others = (_colours_of(reading, other) for other in code_rounds(reading))
    usual = Counter(tuple(colours.items()) for colours in others if set(colours.values()) <= set(channels))
    return dict(max(usual, key=usual.__getitem__) if usual else enumerate(channels))


def _spelt(reading: Reading, colours: _Colours) -> str:
    """One round's list in the channels setting."""
    if max(colours) < len(reading.colours):
        return ",".join(f"{reading.colours[place]}={colours[place]}" for place in sorted(colours))
    return ",".join(colours[place] for place in sorted(colours))


def _joined(lists: Sequence[str]) -> str:
    return lists[0] if len(set(lists)) == 1 else ";".join(lists)


def _differs_by_round(settings: InputSettings) -> bool:
    return ";" in settings.channels
