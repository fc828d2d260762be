import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import pdist

from napari_mfish._design.codes.construction import constant_weight_code, minimum_distance, most_words

# The sizes of Steiner quadruple systems and of their shortenings, which no code can exceed.
OPTIMAL = {14: 91, 15: 105, 16: 140, 19: 228, 20: 285, 21: 315, 22: 385, 25: 550, 26: 650, 28: 819, 31: 1085, 32: 1240}


def distance_by_scipy(words):
    return round(pdist(words, "hamming").min() * words.shape[1])


@pytest.mark.parametrize("length", range(14, 33))
def test_codes_of_weight_4_are_valid_and_near_the_bound(length):
    words = constant_weight_code(length, 4, 4)
    assert words.shape[1] == length and set(words.sum(axis=1)) == {4}
    assert distance_by_scipy(words) == minimum_distance(words) == 4
    assert 0.9 <= len(words) / most_words(length, 4, 4) <= 1
    assert len(words) == OPTIMAL.get(length, len(words))


@settings(max_examples=25)
@given(st.integers(2, 11), st.integers(1, 8), st.integers(1, 9))
def test_any_shape_gives_a_valid_code(length, weight, distance):
    weight = min(weight, length)
    words = constant_weight_code(length, weight, distance)
    assert words.shape[1] == length and set(words.sum(axis=1)) == {weight}
    assert len(words) <= most_words(length, weight, distance)
    assert len(words) == 1 or distance_by_scipy(words) >= distance


def test_a_code_too_long_to_search_whole_is_still_valid():
    words = constant_weight_code(60, 5, 8)
    assert len(words) > 100 and distance_by_scipy(words) >= 8


def test_minimum_distance_finds_one_close_pair_among_many_words():
    words = constant_weight_code(32, 4, 4)
    words[-1] = words[3]
    words[-1, -1] ^= True
    assert minimum_distance(words) == 1
    assert np.all(constant_weight_code(32, 4, 4).sum(axis=1) == 4)
