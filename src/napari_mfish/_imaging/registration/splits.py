"""Places where the rounds fall into two groups, each in register within itself but not with the other.

Every round has partners there, so none seems lost. It happens where one abundant gene lights a few rounds.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import kl_div

from napari_mfish._core.arrays import Bools, Floats, Ints

_IN_SQUARE = 25  # landmarks of each round, on average
_TOGETHER = 0.8  # pixels between partners
_FEWEST_LINKS = 0.3  # between the groups, as a share of those expected, for them to count as in register
_CLEARLY_SPLIT = 8.0  # log likelihood ratio


def split_groups(places: Floats, rounds: Ints, count: int, shape: tuple[int, int]) -> Bools:
    """(splits, count): the smaller group of each split, clearest first. `rounds` gives each landmark's, below `count`.

    In each square, the rounds are a graph whose links are pairs of landmarks. Its Fiedler vector gives the weakest cut.
    """
    if not len(places):
        return np.zeros((0, count), bool)
    side = np.sqrt(_IN_SQUARE * count * np.prod(shape) / len(places))
    _, squares = np.unique((places // side).astype(np.intp) @ [max(shape), 1], return_inverse=True)
    first, second = KDTree(places, balanced_tree=False).query_pairs(_TOGETHER, output_type="ndarray").T
    links = np.zeros((squares.max() + 1, count, count))
    np.add.at(links, (squares[first], rounds[first], rounds[second]), rounds[first] != rounds[second])
    links = links + links.swapaxes(1, 2)

    degrees = links.sum(axis=2) + 1
    chance = degrees[:, :, None] * degrees[:, None] * (1 - np.eye(count))
    # The 1 ties a round that has no links to all others, or it would always be the cut.
    fiedler = np.linalg.eigh((links + 1 / count) / np.sqrt(degrees[:, :, None] * degrees[:, None]))[1][:, :, -2]
    groups = fiedler > 0
    across = groups[:, :, None] != groups[:, None]
    observed = (links * across).sum(axis=(1, 2)) / 2
    expected = (chance * across).sum(axis=(1, 2)) / chance.sum(axis=(1, 2)) * links.sum(axis=(1, 2)) / 2
    evidence = kl_div(observed, expected) * (observed < _FEWEST_LINKS * expected)

    groups ^= 2 * groups.sum(axis=1, keepdims=True) > count
    clearest = [square for square in np.argsort(-evidence) if evidence[square] > _CLEARLY_SPLIT]
    return np.array(list(dict.fromkeys(map(tuple, groups[clearest]))), bool).reshape(-1, count)
