"""Compiled steps of the assignment search: the cost of an assignment, and what a swap does to it."""

from typing import NamedTuple

from numba import njit
from numba.extending import register_jitable

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._design.search.links import Links

_kernel = njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
_inlined = register_jitable(forceinline=True, fastmath=True, error_model="numpy")  # compiles with no Python wrapper

# The rows of `State.sums`, each summed over the reads that are decoded to a word.
CALLS = 0  # the probability of the read
HITS = 1  # its likelihood under that word
OWNED = 2  # 1, to count the reads

_LEAST_CALLS = 1e-300  # stands in for 0 in a division


class State(NamedTuple):
    """The MAP decoder of one assignment."""

    prior: Floats  # (words,)
    weight: Floats  # (words,) a gene's weight in the mean, and 0 for a blank
    owner: Ints  # (reads,) the word that each read is decoded to
    owner_likelihood: Floats  # (reads,)
    sums: Floats  # (3, words) CALLS, HITS and OWNED


@_inlined
def _decode(links: Links, prior: Floats, read: int) -> tuple[int, float, float]:
    """The best word for a read, its likelihood, and the read's probability."""
    best = links.read_start[read]
    best_joint = 0.0
    total = 0.0
    for link in range(links.read_start[read], links.read_start[read + 1]):
        joint = prior[links.read_word[link]] * links.read_likelihood[link]
        total += joint
        if joint > best_joint:
            best = link
            best_joint = joint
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
        tpr = sums[HITS, word]
        precision = min(1.0, state.prior[word] * tpr / max(sums[CALLS, word], _LEAST_CALLS))
        is_called = sums[OWNED, word] > 0.5  # unlike the other sums, this one gathers no rounding error
        gain += state.weight[word] * ((1 - tpr_weight) * precision + tpr_weight * tpr) * is_called
    return 1 - gain


@_kernel
def decode_reads(links: Links, state: State, tpr_weight: float) -> float:
    """Decodes every read afresh under `state.prior`, and returns the cost. `state.sums` must start at 0."""
    for read in range(len(state.owner)):
        word, likelihood, total = _decode(links, state.prior, read)
        state.owner[read] = word
        state.owner_likelihood[read] = likelihood
        _credit(state.sums, word, total, likelihood, 1.0)
    return _cost(state, state.sums, tpr_weight)


@_inlined
def _swap(values: Floats | Ints, first: int, second: int) -> None:
    held = values[first]
    values[first] = values[second]
    values[second] = held


@_inlined
def _exchange(state: State, first: int, second: int) -> None:
    """Gives each of two words the other's gene."""
    _swap(state.prior, first, second)
    _swap(state.weight, first, second)


@_inlined
def _follow_swap(links: Links, state: State, raised: int, lowered: int, sums: Floats, affected: Ints) -> int:
    """Fills `sums` for two priors that were just exchanged, from the reads near their words alone.

    Leaves the reads that change owner at the start of `affected`, and returns their number.
    """
    prior = state.prior
    owner = state.owner
    _copy(state.sums, sums)
    change = prior[raised] - prior[lowered]
    count = 0
    # Every read is written and only those that may change owner are counted, which spares an unpredictable branch.
    for link in range(links.word_start[raised], links.word_start[raised + 1]):
        read = links.word_read[link]
        likelihood = links.word_likelihood[link]
        word = owner[read]
        sums[CALLS, word] += change * likelihood
        affected[count] = read
        is_overtaken = prior[raised] * likelihood > prior[word] * state.owner_likelihood[read]
        count += is_overtaken & (word != lowered)
    for link in range(links.word_start[lowered], links.word_start[lowered + 1]):
        read = links.word_read[link]
        word = owner[read]
        sums[CALLS, word] -= change * links.word_likelihood[link]
        affected[count] = read
        count += word == lowered

    moved = 0
    for index in range(count):
        read = affected[index]
        word, likelihood, total = _decode(links, prior, read)
        if word != owner[read]:
            _credit(sums, owner[read], -total, -state.owner_likelihood[read], -1.0)
            _credit(sums, word, total, likelihood, 1.0)
            affected[moved] = read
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
    affected: Ints,
) -> float:
    """Swaps the words of each pair of rows, unless the cost would rise by more than the pair's allowance.

    Updates `state` and `word_of`, and returns the cost. `sums` and `affected` are scratch space.
    """
    cost = _cost(state, state.sums, tpr_weight)
    for index in range(len(pairs)):
        first = pairs[index, 0]
        second = pairs[index, 1]
        # The word of the rarer gene has its prior raised by the swap.
        if state.prior[word_of[first]] > state.prior[word_of[second]]:
            raised = word_of[second]
            lowered = word_of[first]
        else:
            raised = word_of[first]
            lowered = word_of[second]
        _exchange(state, raised, lowered)
        moved = _follow_swap(links, state, raised, lowered, sums, affected)
        trial = _cost(state, sums, tpr_weight)
        if trial > cost + allowances[index]:
            _exchange(state, raised, lowered)
            continue
        cost = trial
        _swap(word_of, first, second)
        _copy(sums, state.sums)
        for place in range(moved):
            read = affected[place]
            word, likelihood, _ = _decode(links, state.prior, read)
            state.owner[read] = word
            state.owner_likelihood[read] = likelihood
    return cost
