"""Where each of a field's images lies in the grid of rounds by channels, and how that grid folds into a narrow dock."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from napari_mfish._core.reading import FoundImage

_MOST_SPARSE = 2  # columns for each image of the fullest round; beyond it the rounds do not share their channels
_FEW_CHANNELS = 2  # with no more, a line for each round would leave most of the dock empty


@dataclass(frozen=True, eq=False)
class Line:
    """A round or a channel."""

    label: str
    images: tuple[FoundImage, ...]


class Places(NamedTuple):
    """The (row, column) of everything on show. A heading recurs in each band of a folded grid."""

    headings: list[tuple[Line, int, int]]
    images: list[tuple[FoundImage, int, int]]
    across: int  # images in a band's row


@dataclass(frozen=True, eq=False)
class Arrangement:
    rounds: tuple[Line, ...]
    channels: tuple[Line, ...]

    @classmethod
    def of(cls, images: Sequence[FoundImage]) -> Self:
        by_round: dict[str, list[FoundImage]] = {}
        for image in images:
            by_round.setdefault(image.round, []).append(image)
        rounds = tuple(Line(label, tuple(own)) for label, own in by_round.items())
        channels = _by_label(rounds)
        fullest = max((len(round_.images) for round_ in rounds), default=0)
        if len(channels) > _MOST_SPARSE * fullest:
            channels = [_at_place(rounds, place) for place in range(fullest)]
        return cls(rounds, tuple(channels))

    def channel_of(self, image: FoundImage) -> Line:
        return next(channel for channel in self.channels if image in channel.images)

    def places(self, most_across: int) -> Places:
        """Rounds go down and channels across, in as many bands as that takes. Many rounds of few channels go across."""
        is_turned = len(self.channels) <= _FEW_CHANNELS and len(self.rounds) > most_across
        down, across = (self.channels, self.rounds) if is_turned else (self.rounds, self.channels)
        width = math.ceil(len(across) / math.ceil(len(across) / most_across))
        places = Places([], [], width)
        row = 0
        for start in range(0, len(across), width):
            band = across[start : start + width]
            places.headings.extend((line, row, column) for column, line in enumerate(band, 1))
            columns = {image: column for column, line in enumerate(band, 1) for image in line.images}
            row += 1
            for line in down:
                if shown := [image for image in line.images if image in columns]:
                    places.headings.append((line, row, 0))
                    places.images.extend((image, row, columns[image]) for image in shown)
                    row += 1
        return places


def _by_label(rounds: Sequence[Line]) -> list[Line]:
    """In the order of the fullest round. A label that recurs within a round gets a second column."""
    fullest_first = sorted(rounds, key=lambda each: -len(each.images))
    columns: dict[tuple[str, int], list[FoundImage]] = {}
    for round_ in fullest_first:
        moved = _moved_along(round_, fullest_first[0])
        seen: Counter[str] = Counter()
        for image in round_.images:
            label = moved.get(image, image.channel)
            columns.setdefault((label, seen[label]), []).append(image)
            seen[label] += 1
    return [Line("/".join(dict.fromkeys(image.channel for image in own)), tuple(own)) for own in columns.values()]


def _moved_along(round_: Line, fullest: Line) -> dict[FoundImage, str]:
    """Where channels are only counted, a stain in one round gives its dyes other numbers: these, for each bit."""
    own, others = ([image for image in line.images if image.role == "bit"] for line in (round_, fullest))
    are_counted = {image.channel for image in round_.images} < {image.channel for image in fullest.images}
    are_renamed = {image.channel for image in own} != {image.channel for image in others}
    if are_counted and are_renamed and len(own) == len(others) and all(image.channel.isdecimal() for image in own):
        return {image: other.channel for image, other in zip(own, others, strict=True)}
    return {}


def _at_place(rounds: Sequence[Line], place: int) -> Line:
    return Line(f"#{place + 1}", tuple(round_.images[place] for round_ in rounds if place < len(round_.images)))
