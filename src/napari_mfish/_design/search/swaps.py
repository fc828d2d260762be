"""Compiled steps of the assignment search: the cost of an assignment, and what a swap does to it."""

from typing import NamedTuple

from numba import njit
from numba.extending import register_jitable

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._design.search.links import Links

_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined = register_jitable(forceinline=True, fastmath=True, error_model="numpy")  # compiles with no Python wrapper

CALLS, HITS, OWNED = range(3)


class State(NamedTuple):
    """The MAP decoder of one assignment."""

    prior: Floats  # (words,)
    counted: Floats  # (words,) a gene's weight in the mean, and 0 for a blank
    owner: Ints  # (reads,) the word that each read is decoded to
    owner_likelihood: Floats  # (reads,)
    sums: Floats  # (3, words) over each word's reads: all molecules, its own likelihood, and their number


@_inlined
def _decode(links: Links, prior: Floats, read: int) -> tuple[int, float, float]:
    """The best word for a read, its likelihood, and the read's probability."""
    best, top, total = links.read_start[read], 0.0, 0.0
    for link in range(links.read_start[read], links.read_start[read + 1]):
        joint = prior[links.read_word[link]] * links.read_likelihood[link]
        total += joint
        if joint > top:
            best, top = link, joint
    return links.read_word[best], links.read_likelihood[best], total


@_inlined
def _credit(sums: Floats, word: int, calls: float, hits: float, reads: float) -> None:
    sums[CALLS, word] += calls
    sums[HITS, word] += hits
    sums[OWNED, word] += reads


@_inlined
def _copy(source: Floats, target: Floats) -> None:
    for row in range(source.shape[0]):  # a slice assignment takes seconds longer to compile
        for word in range(source.shape[1]):
            target[row, word] = source[row, word]


@_inlined
def _cost(state: State, sums: Floats, tpr_weight: float) -> float:
    """The cost of `evaluation.cost`, over the linked reads."""
    gain = 0.0
    for word in range(len(state.prior)):
        precision = min(1.0, state.prior[word] * sums[HITS, word] / max(sums[CALLS, word], 1e-300))
        merit = (1 - tpr_weight) * precision + tpr_weight * sums[HITS, word]
        gain += state.counted[word] * merit * (sums[OWNED, word] > 0.5)
    return 1 - gain


@_kernel
def settle(links: Links, state: State, tpr_weight: float) -> float:
    """Decodes every read afresh under `state.prior`, and returns the cost. `state.sums` must start at 0."""
    for read in range(len(state.owner)):
        word, likelihood, total = _decode(links, state.prior, read)
        state.owner[read], state.owner_likelihood[read] = word, likelihood
        _credit(state.sums, word, total, likelihood, 1.0)
    return _cost(state, state.sums, tpr_weight)


@_inlined
def _exchange(state: State, first: int, second: int) -> None:
    state.prior[first], state.prior[second] = state.prior[second], state.prior[first]
    state.counted[first], state.counted[second] = state.counted[second], state.counted[first]


@_inlined
def _follow_swap(links: Links, state: State, raised: int, lowered: int, sums: Floats, doubtful: Ints) -> int:
    """Fills `sums` for two priors that were just exchanged, from the reads near their words alone.

    Leaves the reads that change owner at the start of `doubtful`, and returns their number.
    """
    prior, owner = state.prior, state.owner
    _copy(state.sums, sums)
    change, count = prior[raised] - prior[lowered], 0
    # Every read is written and only the doubtful ones are counted, which spares a branch that cannot be predicted.
    for link in range(links.word_start[raised], links.word_start[raised + 1]):
        read, likelihood = links.word_read[link], links.word_likelihood[link]
        word = owner[read]
        sums[CALLS, word] += change * likelihood
        doubtful[count] = read
        count += (prior[raised] * likelihood > prior[word] * state.owner_likelihood[read]) & (word != lowered)
    for link in range(links.word_start[lowered], links.word_start[lowered + 1]):
        read = links.word_read[link]
        word = owner[read]
        sums[CALLS, word] -= change * links.word_likelihood[link]
        doubtful[count] = read
        count += word == lowered

    moved = 0
    for index in range(count):
        read = doubtful[index]
        word, likelihood, total = _decode(links, prior, read)
        if word != owner[read]:
            _credit(sums, owner[read], -total, -state.owner_likelihood[read], -1.0)
            _credit(sums, word, total, likelihood, 1.0)
            doubtful[moved] = read
            moved += 1
    return moved


@_kernel
def try_swaps(
    links: Links,
    state: State,
    word_of: Ints,
    pairs: Ints,
    allowances: Floats,
    tpr_weight: float,
    sums: Floats,
    doubtful: Ints,
) -> float:
    """Swaps the words of each pair of rows, unless the cost would rise by more than the pair's allowance.

    Updates `state` and `word_of`, and returns the cost. `sums` and `doubtful` are scratch space.
    """
    cost = _cost(state, state.sums, tpr_weight)
    for index in range(len(pairs)):
        first, second = pairs[index, 0], pairs[index, 1]
        raised, lowered = word_of[first], word_of[second]
        if state.prior[raised] > state.prior[lowered]:
            raised, lowered = lowered, raised
        _exchange(state, raised, lowered)
        moved = _follow_swap(links, state, raised, lowered, sums, doubtful)
        trial = _cost(state, sums, tpr_weight)
        if trial > cost + allowances[index]:
            _exchange(state, raised, lowered)
            continue
        cost = trial
        word_of[first], word_of[second] = word_of[second], word_of[first]
        _copy(sums, state.sums)
        for place in range(moved):
            read = doubtful[place]
            state.owner[read], state.owner_likelihood[read], _ = _decode(links, state.prior, read)
    return cost
