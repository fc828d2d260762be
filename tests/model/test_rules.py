import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.errors import InputError
from napari_mfish._design.codes.construction import constant_weight_code
from napari_mfish._model.paper.channel import Channel
from napari_mfish._model.paper.rules import decide

MHD4 = constant_weight_code(16, 4, 4)
PAPER = Channel(np.full(16, 0.046), np.full(16, 0.102))
UNIFORM = np.full(140, 1 / 140)


def posterior_by_hand(read, words, prior, channel):
    one = np.where(words, 1 - channel.fallout, channel.false_alarm)
    joint = prior * np.where(read, one, 1 - one).prod(axis=1)
    return joint / joint.sum()


@given(st.integers(0, 10_000), st.integers(3, 70), st.integers(1, 30), st.sampled_from(["map", "mle", "moffitt"]))
def test_decisions_match_brute_force(seed, bits, size, decoder):
    rng = np.random.default_rng(seed)
    words = rng.permutation(np.unique(rng.random((size, bits)) < 0.3, axis=0))
    prior = rng.dirichlet(np.ones(len(words)))
    channel = Channel(rng.uniform(0.01, 0.2, bits), rng.uniform(0.01, 0.3, bits))
    observed = rng.random((20, bits)) < 0.3

    candidates, probabilities = decide(observed, words, prior, channel, decoder)

    for read, found, chances in zip(observed, candidates, probabilities, strict=True):
        posterior = posterior_by_hand(read, words, prior if decoder == "map" else 1, channel)
        cost = (read != words).sum(axis=1) if decoder == "moffitt" else -posterior
        count = 0 if decoder == "moffitt" and np.sum(cost == cost.min()) > 1 else min(3, len(words))
        assert len(set(found[:count])) == count
        assert np.all(found[count:] == -1) and np.all(chances[count:] == 0)
        np.testing.assert_allclose(cost[found[:count]], np.sort(cost)[:count], rtol=1e-6)
        np.testing.assert_allclose(chances[:count], posterior[found[:count]], rtol=1e-6)


@pytest.mark.parametrize("decoder", ["map", "mle", "moffitt"])
def test_the_order_of_the_rows_does_not_break_ties(decoder):
    rng = np.random.default_rng(0)
    observed, order = rng.random((2000, 16)) < 0.25, rng.permutation(140)
    plain, _ = decide(observed, MHD4, UNIFORM, PAPER, decoder)
    shuffled, _ = decide(observed, MHD4[order], UNIFORM, PAPER, decoder)
    np.testing.assert_array_equal(np.where(shuffled < 0, -1, order[shuffled]), plain)


@pytest.mark.parametrize("decoder", ["map", "moffitt"])
def test_an_unusable_bit_changes_nothing(decoder):
    usable = np.arange(16) != 5
    saturated = MHD4 | ~usable
    candidates, probabilities = decide(saturated, MHD4, UNIFORM, PAPER, decoder, usable=usable)
    np.testing.assert_array_equal(candidates[:, 0], np.arange(140))
    np.testing.assert_array_equal(probabilities, decide(MHD4, MHD4, UNIFORM, PAPER, decoder, usable=usable)[1])


def test_a_word_without_prior_is_never_a_candidate():
    prior = np.zeros(140)
    prior[[3, 7]] = 0.5
    candidates, probabilities = decide(MHD4, MHD4, prior, PAPER, "map")
    assert set(candidates.ravel()) == {3, 7, -1}
    np.testing.assert_allclose(probabilities.sum(axis=1), 1)


def test_a_perfect_channel_no_spots_and_no_usable_bits():
    perfect = Channel(np.zeros(16), np.zeros(16))
    _, probabilities = decide(np.vstack([MHD4[:1], np.ones(16, bool)]), MHD4, UNIFORM, perfect, "map")
    np.testing.assert_allclose(probabilities[:, 0], [1, 1 / 140])
    assert decide(MHD4[:0], MHD4, UNIFORM, PAPER, "mle")[0].shape == (0, 3)
    np.testing.assert_allclose(decide(MHD4, MHD4, UNIFORM, PAPER, "mle", usable=np.zeros(16, bool))[1], 1 / 140)


def test_a_large_panel_is_decided_in_chunks():
    rng = np.random.default_rng(0)
    words = rng.random((12_000, 200)) < 0.05
    channel = Channel(np.full(200, 0.01), np.full(200, 0.1))
    tracemalloc.start()
    candidates, _ = decide(words[:3000], words, np.ones(len(words)), channel, "map")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(words[candidates[:, 0]], words[:3000])
    assert peak < 3000 * 12_000 * 8 / 2


def test_rates_outside_0_to_1_are_named():
    with pytest.raises(InputError, match=r"fallout rate is 1\.2 in bit 2, nan in bit 3"):
        Channel(np.zeros(3), np.array([0.1, 1.2, np.nan]))
    with pytest.raises(InputError, match=r"false-alarm rate is 4\.6;"):
        Channel(np.full(3, 4.6), np.zeros(3))
