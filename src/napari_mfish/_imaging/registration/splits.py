"""Places where the rounds fall into two groups, each in register within itself but not with the other.

Every round has partners there, so none seems out of register. It happens where one abundant gene lights a few rounds.
"""

import numpy as np
from scipy.special import kl_div

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._imaging.registration.landmarks import point_tree

_IN_SQUARE = 25  # landmarks of each round, on average; enough for most two rounds to share some
_LINK_DISTANCE = 0.8  # pixels; partners that are in register lie closer
_FEWEST_LINKS = 0.3  # between the groups, as a share of those expected, for them to count as in register
_CLEARLY_SPLIT = 8.0  # log likelihood ratio; hardly reached by accident, even in one of many squares


def split_groups(yx: Floats, rounds: Ints, count: int, shape: tuple[int, int]) -> Bools:
    """(splits, count): the smaller group of rounds in each split, clearest first.

    In each square, the rounds are a graph whose links are pairs of landmarks. Its Fiedler vector gives the weakest cut.
    The links across that cut are a Poisson count, for which

        log likelihood ratio = observed log(observed / expected) - observed + expected

    Parameters
    ----------
    yx
        (landmarks, 2) in pixels, inside the common frame.
    rounds
        (landmarks,) the round of each, from 0.
    count
        How many rounds there are.
    shape
        The frame's height and width, in pixels.
    """
    if not len(yx):
        return np.zeros((0, count), bool)
    links = _links(yx, rounds, count, shape)
    # The 1 ties a round that has no links to all others, or it would always be the cut.
    degrees = links.sum(axis=2) + 1
    degree_products = degrees[:, :, None] * degrees[:, None]
    _, eigenvectors = np.linalg.eigh((links + 1 / count) / np.sqrt(degree_products))
    groups = eigenvectors[:, :, -2] > 0  # (square, round)

    crosses_cut = groups[:, :, None] != groups[:, None]
    observed = (links * crosses_cut).sum(axis=(1, 2)) / 2
    # Without a split, two rounds would be linked in proportion to the product of their degrees.
    proportions = degree_products * (1 - np.eye(count))
    share_across = (proportions * crosses_cut).sum(axis=(1, 2)) / proportions.sum(axis=(1, 2))
    expected = share_across * links.sum(axis=(1, 2)) / 2
    log_ratios = kl_div(observed, expected) * (observed < _FEWEST_LINKS * expected)

    is_larger = 2 * groups.sum(axis=1, keepdims=True) > count
    smaller_groups = groups ^ is_larger
    clearest = [square for square in np.argsort(-log_ratios) if log_ratios[square] > _CLEARLY_SPLIT]
    distinct = dict.fromkeys(tuple(smaller_groups[square]) for square in clearest)
    return np.array(list(distinct), bool).reshape(-1, count)


def _links(yx: Floats, rounds: Ints, count: int, shape: tuple[int, int]) -> Floats:
    """(square, round, round): how many landmarks of two different rounds coincide."""
    side = np.sqrt(_IN_SQUARE * count * np.prod(shape) / len(yx))
    row, column = (yx // side).astype(np.intp).T
    _, squares = np.unique(row * max(shape) + column, return_inverse=True)
    first, second = point_tree(yx).query_pairs(_LINK_DISTANCE, output_type="ndarray").T
    links = np.zeros((squares.max() + 1, count, count))
    np.add.at(links, (squares[first], rounds[first], rounds[second]), rounds[first] != rounds[second])
    return links + links.swapaxes(1, 2)
