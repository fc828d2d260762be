"""The mistakes that people make in the order of the bits, each with the order that mends it.

An order lists, for each bit of the codebook, the image that holds it. The mistake may be the codebook's or the
images', so every family holds the inverse of each of its members.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, permutations, product, zip_longest
from typing import NamedTuple

import numpy as np

from napari_mfish._core.arrays import Ints
from napari_mfish._core.experiment import Bit
from napari_mfish._io.messages import listed

_FAMILIES = 12  # about as many kinds of mistake as are tried, each taken to be as likely as any other
_USUAL_COLOURS = (2, 3, 4)  # in a round, where the input does not say
_MOST_PERMUTED_COLOURS = 4  # with more, only exchanges, rotations and the reversal are tried


class Mistake(NamedTuple):
    order: Ints
    text: str  # such as "rounds 2 and 3 are exchanged"
    rarity: float  # minus the logarithm of its prior probability: the allowance for the number of orders tried

    def then(self, other: "Mistake") -> "Mistake":
        return Mistake(self.order[other.order], f"{self.text}, and {other.text}", self.rarity + other.rarity)


@dataclass(frozen=True)
class Grid:
    """One way to see the images as rounds of colours."""

    rounds: tuple[tuple[int, ...], ...]  # the images of each
    colours: tuple[str, ...]
    proviso: str = ""  # where it is a guess

    def order(self, rearranged: Iterable[Iterable[int]]) -> Ints:
        """The order that puts these images in the places of the grid's own."""
        places = list(chain.from_iterable(self.rounds))
        order = np.empty(len(places), np.intp)
        order[places] = list(chain.from_iterable(rearranged))
        return order


_Member = tuple[Ints, str]  # of a family: its order and its text


def grids_of(bits: Sequence[Bit]) -> list[Grid]:
    """As the input states them, or else the usual ones."""
    numbers = sorted({bit.round for bit in bits})
    if not 1 < len(numbers) < len(bits):
        return _guessed_grids(len(bits))
    rounds = tuple(tuple(index for index, bit in enumerate(bits) if bit.round == number) for number in numbers)
    fullest = max(rounds, key=len)
    names = [bits[index].colour for index in fullest]
    places = tuple(str(place) for place in range(len(fullest)))
    if len(set(names)) < len(names) or not all(bit.colour in names for bit in bits):
        return [Grid(rounds, places)]
    # Some panels take their colours in another sequence from round to round.
    by_colour = tuple(tuple(sorted(each, key=lambda index: names.index(bits[index].colour))) for each in rounds)
    return [Grid(by_colour, tuple(names))] + [Grid(rounds, places)] * (by_colour != rounds)


def _guessed_grids(count: int) -> list[Grid]:
    grids = []
    for colours in (each for each in _USUAL_COLOURS if each < count):
        names = tuple(str(colour) for colour in range(colours))
        rounds = tuple(tuple(range(count)[first : first + colours]) for first in range(0, count, colours))
        grids.append(Grid(rounds, names, f" (taking {colours} colours to a round)"))
        if count % colours == 0:
            rounds = tuple(tuple(range(first, count, count // colours)) for first in range(count // colours))
            grids.append(Grid(rounds, names, f" (taking {colours} colours, listed one after another)"))
    return grids


def plausible_mistakes(bits: Sequence[Bit], bit_order: Sequence[int] = ()) -> list[Mistake]:
    """The likeliest first, and each order once. The `bit_order` that is in force may itself be the mistake."""
    mistakes = _mistakes(bits)
    if list(bit_order) != sorted(bit_order):
        undo = Mistake(np.argsort(bit_order), "the bit order that was given does not apply", math.log(_FAMILIES))
        mistakes += [undo, *map(undo.then, _mistakes([bits[index] for index in undo.order]))]
    distinct = {np.arange(len(bits)).tobytes(): mistakes[0]} if mistakes else {}
    for mistake in sorted(mistakes, key=lambda each: each.rarity):
        distinct.setdefault(mistake.order.tobytes(), mistake)
    return list(distinct.values())[1:]  # without the given order


def exchanges(count: int) -> Ints:
    """(pairs, bits): every order in which two bits are exchanged."""
    first, second = np.triu_indices(count, 1)
    orders = np.tile(np.arange(count), (len(first), 1))
    orders[np.arange(len(first)), first] = second
    orders[np.arange(len(first)), second] = first
    return orders


def _mistakes(bits: Sequence[Bit]) -> list[Mistake]:
    mistakes = [mistake for family in _of_bits([bit.name for bit in bits]) for mistake in _rated(family)]
    grids = grids_of(bits)
    for grid in grids:
        colours = _rated(_recoloured(grid, range(len(grid.rounds)), "every round"))
        rounds = [mistake for family in _of_rounds(grid) for mistake in _rated(family)]
        both = [first.then(second) for first, second in product(colours, rounds)]
        found = [*colours, *rounds, *both, *_rated(_in_one_round(grid)), *_rated(_in_alternate_rounds(grid))]
        mistakes += [
            Mistake(order, text + grid.proviso, rarity + math.log(len(grids))) for order, text, rarity in found
        ]
    return mistakes


def _rated(family: Iterable[_Member]) -> list[Mistake]:
    members = list(family)
    return [Mistake(order, text, math.log(_FAMILIES * len(members))) for order, text in members]


def _both_ways(order: Ints, text: str) -> list[_Member]:
    inverse = np.argsort(order)
    return [(order, text)] if (inverse == order).all() else [(order, text), (inverse, text)]


def _text_orders(count: int) -> list[list[int]]:
    """Numbers from 0 or from 1 sorted as text, where that changes their order."""
    orders = [sorted(range(count), key=lambda index: str(index + first)) for first in (0, 1)]
    return [order for order in orders if order != sorted(order)]


def _of_bits(names: Sequence[str]) -> Iterator[Iterable[_Member]]:
    count = len(names)
    given = np.arange(count)
    yield [(given[::-1].copy(), "the bits are reversed")]
    as_text = "the bits are sorted as text (1, 10, 11, ..., 2)"
    yield [member for order in _text_orders(count) for member in _both_ways(np.array(order), as_text)]
    yield ((np.roll(given, -step), f"the bits are rotated, so that {names[step]} belongs first") for step in given[1:])
    texts = (f"bits {first} and {second} are exchanged" for first, second in combinations(names, 2))
    yield zip(exchanges(count), texts, strict=True)
    to_end = [np.append(np.delete(given, bit), bit) for bit in given]
    to_start = [np.roll(order, 1) for order in to_end]
    yield [
        *((order, f"the image of bit {names[order[-1]]} belongs last") for order in to_end),
        *((order, f"the image of bit {names[order[0]]} belongs first") for order in to_start),
        *((np.argsort(order), f"the last image belongs to bit {names[order[-1]]}") for order in to_end),
        *((np.argsort(order), f"the first image belongs to bit {names[order[0]]}") for order in to_start),
    ]


def _of_rounds(grid: Grid) -> Iterator[Iterable[_Member]]:
    rounds = grid.rounds
    count = len(rounds)

    def taking(sequence: Iterable[int], text: str) -> list[_Member]:
        return _both_ways(grid.order(rounds[index] for index in sequence), text)

    yield taking(reversed(range(count)), "the rounds are reversed")
    by_colour = [[image for image in images if image is not None] for images in zip_longest(*rounds)]
    yield _both_ways(grid.order(by_colour), "round-major and colour-major order are mixed up")
    as_text = "the rounds are sorted as text (1, 10, 11, ..., 2)"
    yield [member for sequence in _text_orders(count) for member in taking(sequence, as_text)]

    rotations = [(grid.order(rounds[step:] + rounds[:step]), step) for step in range(1, count)]
    rotated = [(order, f"the rounds are rotated, so that round {step} belongs first") for order, step in rotations]
    is_even = len(set(map(len, rounds))) == 1  # then each rotation's inverse is another of them
    yield rotated + [(np.argsort(order), "the rounds are rotated") for order, _ in rotations if not is_even]
    yield [
        member
        for first, second in combinations(range(count), 2)
        for member in taking(_exchanged(count, first, second), f"rounds {first} and {second} are exchanged")
    ]


def _exchanged(count: int, first: int, second: int) -> tuple[int, ...]:
    sequence = list(range(count))
    sequence[first] = second
    sequence[second] = first
    return tuple(sequence)


def _in_one_round(grid: Grid) -> Iterator[_Member]:
    for round_ in range(len(grid.rounds)):
        yield from _recoloured(grid, [round_], f"round {round_}")


def _in_alternate_rounds(grid: Grid) -> Iterator[_Member]:
    for first in 0, 1:
        yield from _recoloured(grid, range(first, len(grid.rounds), 2), f"every second round from round {first}")


def _recoloured(grid: Grid, rounds: Sequence[int], where: str) -> Iterator[_Member]:
    """A round that lacks some colours has the others in the same sequence."""
    for sequence in _colour_sequences(len(grid.colours)):
        rearranged = list(grid.rounds)
        for round_ in rounds:
            images = grid.rounds[round_]
            rearranged[round_] = tuple(images[colour] for colour in sequence if colour < len(images))
        moved = [grid.colours[colour] for place, colour in enumerate(sequence) if place != colour]
        if len(moved) == 2:
            text = f"colours {listed(moved[::-1])} are exchanged in {where}"
        else:
            text = f"the colours of {where} belong in the sequence {', '.join(grid.colours[each] for each in sequence)}"
        yield grid.order(rearranged), text


def _colour_sequences(count: int) -> list[tuple[int, ...]]:
    given = tuple(range(count))
    if count <= _MOST_PERMUTED_COLOURS:
        return list(permutations(given))[1:]
    rotations = [given[step:] + given[:step] for step in given[1:]]
    return [given[::-1], *rotations, *(_exchanged(count, *pair) for pair in combinations(given, 2))]
