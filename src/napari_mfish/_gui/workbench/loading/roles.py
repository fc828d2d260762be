"""The roles that a channel, a round or a part of the paths can be given, and the input settings that give them.

Whatever had a role before takes the role that its successor leaves, so choosing A for the dye that was T swaps the two.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from napari_mfish._core.reading import FoundImage, PartRole, PathPart, Reading
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.layout_options import with_options

_LEAST_ROUNDS = 2  # of a code with a symbol for each round
_Colours = dict[int, str]  # the channels that hold a round's bits, by their place in the codebook's order


class Offer(NamedTuple):
    """An entry of a menu."""

    text: str
    is_current: bool
    settings: InputSettings


def with_part_role(settings: InputSettings, part: PathPart, role: PartRole) -> InputSettings:
    """What was chosen of the rounds and channels is dropped where they may get other labels."""
    if role == part.role:
        return settings
    options = {"pattern": part.patterns[role]}
    if {part.role, role} & {"round", "colour", "bit"}:
        options |= {"rounds": "", "channels": ""}
    return with_options(settings, options)


def code_rounds(reading: Reading) -> list[str]:
    """The labels of the rounds that hold bits, in the code's order."""
    return list(dict.fromkeys(image.round for image in reading.images if image.role == "bit"))


def as_chosen(reading: Reading, settings: InputSettings) -> Reading:
    """The reading that `settings` gave, with what an unfinished choice says and a reading of too few bits does not."""
    return _with_chosen_symbols(_in_chosen_order(reading, settings), settings)


def colour_name(reading: Reading, colour: int) -> str:
    """The codebook's symbol, or else a number from 1."""
    return reading.colours[colour] if colour < len(reading.colours) else str(colour + 1)


def ordinal(place: int) -> str:
    """Such as "1st" for 0. A plain number would be taken for the files' own, or for that in the table of rounds."""
    text = str(place + 1)
    return text + ("th" if text[-2:-1] == "1" else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def colour_offers(settings: InputSettings, reading: Reading, images: Collection[FoundImage]) -> list[Offer]:
    """The roles for a channel, given as its `images` in one round or in all. Empty if they lie outside the code."""
    before = {round_: _colours_of(reading, round_) for round_ in _candidate_rounds(reading)}
    chosen = {image.round: image for image in images if image.round in before}
    if not chosen:
        return []
    count = len(reading.colours) or max(len(before[round_]) for round_ in chosen)
    texts: dict[int | None, str] = {colour: _colour_text(reading, colour) for colour in range(count)}
    if not reading.colours and all(image.channel not in before[image.round].values() for image in chosen.values()):
        texts[count] = f"Add as colour {count + 1}"
    texts[None] = "Stain"

    is_decided = bool(code_rounds(reading))
    offers = []
    for colour, text in texts.items():
        # Naming one of several undecided dyes says nothing of the others' bases.
        is_first_named = not is_decided and bool(reading.colours) and colour is not None
        after = {round_: {} if is_first_named else colours for round_, colours in before.items()}
        after |= {round_: _recoloured(after[round_], image.channel, colour) for round_, image in chosen.items()}
        if any(after.values()):  # an empty setting would leave the choice to the reader
            offers.append(Offer(text, is_decided and after == before, _with_colours(settings, reading, after)))
    return offers


def round_offers(settings: InputSettings, reading: Reading, round_: str) -> list[Offer]:
    """The places in the code that a round can take."""
    if not round_:
        return []
    before = _candidate_rounds(reading)
    orders = {
        f"{ordinal(place)} round of the code": _exchanged(before, other, round_) for place, other in enumerate(before)
    }
    if round_ not in before:
        orders[f"Add as {ordinal(len(before))} round of the code"] = [*before, round_]
    orders["Stains"] = [other for other in before if other != round_]
    is_decided = bool(code_rounds(reading) or settings.rounds)
    return [
        Offer(text, is_decided and order == before, _with_rounds(settings, reading, order))
        for text, order in orders.items()
        if order
    ]


def _in_chosen_order(reading: Reading, settings: InputSettings) -> Reading:
    stored = list(dict.fromkeys(image.round for image in reading.images))
    chosen = list(dict.fromkeys(settings.rounds.split(",")))
    if settings.bit_order or not set(chosen) <= set(stored):
        return reading
    following = iter(chosen)
    order = [next(following) if label in chosen else label for label in stored]
    return replace(reading, images=tuple(sorted(reading.images, key=lambda image: order.index(image.round))))


def _with_chosen_symbols(reading: Reading, settings: InputSettings) -> Reading:
    """A list such as `A=Y5,G=Y3` skips a colour. A plain stack, which is one line of images, has no use for symbols."""
    sizes = Counter(image.round for image in reading.images if image.round)
    if len(sizes) < _LEAST_ROUNDS or max(sizes.values()) < len(reading.colours):
        return replace(reading, colours=())
    rounds = code_rounds(reading)
    lists = settings.channels.split(";") if _differs_by_round(settings) else [settings.channels] * len(rounds)
    named = {
        (round_, channel): reading.colours.index(symbol)
        for round_, text in zip(rounds, lists, strict=False)
        for symbol, _, channel in (entry.partition("=") for entry in text.split(","))
        if symbol in reading.colours and not settings.bit_order
    }
    images = (replace(image, colour=named.get((image.round, image.channel), image.colour)) for image in reading.images)
    return replace(reading, images=tuple(images))


def _colour_text(reading: Reading, colour: int) -> str:
    name = colour_name(reading, colour)
    return name if name.isalpha() else f"Colour {name}"


def _candidate_rounds(reading: Reading) -> list[str]:
    """The code's rounds, or while there are none, all that could be."""
    undecided = (image.round for image in reading.images if image.role == "undecided" and image.round)
    return code_rounds(reading) or list(dict.fromkeys(undecided))


def _labelled_rounds(reading: Reading) -> list[str]:
    return list(dict.fromkeys(image.round for image in reading.images if image.round))


def _colours_of(reading: Reading, round_: str) -> _Colours:
    """Undecided channels count in their stored order."""
    own = [image for image in reading.images if image.round == round_]
    bits = {image.colour: image.channel for image in own if image.role == "bit" and image.colour is not None}
    return bits or dict(enumerate(image.channel for image in own if image.role == "undecided"))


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
    if list(lists) != _labelled_rounds(reading):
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
