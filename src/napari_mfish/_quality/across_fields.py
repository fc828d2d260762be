"""Checks that need a whole run: its fields against each other, and its counts against a prior that was given."""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import spearmanr

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.findings import Check, Finding, Place, Verdict
from napari_mfish._io.messages import listed
from napari_mfish._quality import limits
from napari_mfish._quality.sampling import allowed_share, central

_SAME_PIXELS = 2.0  # between the calls that one speck gives in two fields
_RING = (4.0, 8.0)  # pixels; calls this far apart meet by chance alone, however the illumination falls
_PLACE_RADIUS = 8.0  # pixels
_MOST_PLACES = 20_000  # calls that are compared
_CHANCE_ERROR = 0.05  # of the pairs that the ring predicts, since calls lean a little to the pixels' centres
_FEWEST_GENES = 20  # for a rank correlation to mean anything
_FEWEST_CALLS = 5  # for each gene, on average, likewise
_MOST_GENES_NAMED = 5


def check_camera(places: Mapping[int, Floats]) -> Verdict:
    """Calls that lie on the same pixels in other fields. `places` gives the (y, x) of a few fields' calls, by fov."""
    if len(places) < 2:
        return Verdict()
    fov = np.repeat(list(places), [len(yx) for yx in places.values()])
    yx = np.concatenate(list(places.values()))
    compared = central(yx, _MOST_PLACES)
    fov = fov[compared]
    yx = yx[compared]
    if not len(yx):
        return Verdict()
    is_inner = ((yx > yx.min(axis=0) + _RING[1]) & (yx < yx.max(axis=0) - _RING[1])).all(axis=1)  # its ring is whole
    pairs = KDTree(yx).query_pairs(_RING[1], output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    counts = is_inner[own] & (fov[own] != fov[other])
    distance = np.linalg.norm(yx[own[counts]] - yx[other[counts]], axis=1)
    together = own[counts][distance < _SAME_PIXELS]
    by_chance = np.count_nonzero(distance > _RING[0]) * _SAME_PIXELS**2 / (_RING[1] ** 2 - _RING[0] ** 2)

    # Each call of a speck that is called in all n fields has n - 1 partners.
    per_pair = 1 / (len(places) - 1) / max(is_inner.sum(), 1)
    share = max(len(together) - by_chance, 0) * per_pair
    leeway = limits.STANDARD_ERRORS * np.sqrt(2 * by_chance) + _CHANCE_ERROR * by_chance  # a pair counts twice
    check = Check("camera", float(share), float(allowed_share(limits.ON_CAMERA, is_inner.sum()) + leeway * per_pair))
    if share <= check.limit:
        return Verdict(checks=(check,))
    plainest = int(np.bincount(together).argmax())
    text = (
        f"At least {share:.0%} of the calls lie on the same pixels as calls in other fields. There may be dirt on the "
        "camera or in the light path, or one field's images were given twice. Look at an empty field, clean the "
        "optics, and check the file names."
    )
    fovs = tuple(dict.fromkeys((int(fov[plainest]), *places)))
    y, x = yx[plainest].tolist()
    return Verdict((Finding("camera", "check", text, fovs=fovs, place=Place(y, x, _PLACE_RADIUS)),), (check,))


def check_abundance(counts: Ints, prior: Floats, codebook: Codebook) -> Verdict:
    """Of the calls against the `prior` that the user gave, both by word. The figure is 1 - the genes' correlation."""
    genes = np.flatnonzero(~codebook.genes.is_blank)
    counts = codebook.genes.total(counts)[genes]
    prior = codebook.genes.total(prior)[genes]
    if (
        len(genes) < _FEWEST_GENES
        or counts.sum() < _FEWEST_CALLS * len(genes)
        or not (np.ptp(counts) and np.ptp(prior))
    ):
        return Verdict()
    correlation = float(spearmanr(counts, prior).statistic)
    check = Check("abundance", 1 - correlation, 1 - limits.LEAST_CORRELATION)
    if check.figure <= check.limit:
        return Verdict(checks=(check,))
    surplus = counts / counts.sum() - prior / prior.sum()
    names = tuple(codebook.genes.names[gene] for gene in genes[np.argsort(-surplus)[:_MOST_GENES_NAMED]])
    text = (
        f"The counts do not follow the prior (rank correlation {correlation:.2f}); {listed(names)} are called far more "
        "often than it expects. The prior may be of another tissue, or the codebook may give its words to other genes "
        "or have its bits in another order. Check both, or let the prior be estimated."
    )
    return Verdict((Finding("abundance", "check", text, genes=names),), (check,))
