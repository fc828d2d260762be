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
from napari_mfish._quality.sampling import allowed_share

_SAME_PIXELS = 2.0  # between the calls that one speck gives in two fields
_RING = (4.0, 8.0)  # pixels; calls this far apart meet by chance alone, however the illumination falls
_PLACE_RADIUS = 8.0  # pixels
_MOST_PLACES = 60_000  # calls that are compared
_FEWEST_GENES = 20  # for a rank correlation to mean anything
_FEWEST_CALLS = 5  # for each gene, on average, likewise
_MOST_GENES_NAMED = 5


def check_camera(places: Mapping[int, Floats]) -> Verdict:
    """Calls that lie on the same pixels in other fields. `places` gives the (y, x) of a few fields' calls, by fov."""
    if len(places) < 2:
        return Verdict()
    fov = np.repeat(list(places), [len(yx) for yx in places.values()])
    yx = np.concatenate(list(places.values()))
    strip = np.sort(np.argsort(yx[:, 0])[:_MOST_PLACES])
    fov = fov[strip]
    yx = yx[strip]
    pairs = KDTree(yx).query_pairs(_RING[1], output_type="ndarray")
    pairs = pairs[fov[pairs[:, 0]] != fov[pairs[:, 1]]]
    distance = np.linalg.norm(yx[pairs[:, 0]] - yx[pairs[:, 1]], axis=1)
    together = pairs[distance < _SAME_PIXELS]
    by_chance = np.count_nonzero(distance > _RING[0]) * _SAME_PIXELS**2 / (_RING[1] ** 2 - _RING[0] ** 2)

    # A speck that is called in all n fields gives n calls and n (n - 1) / 2 pairs.
    per_pair = 2 / (len(places) - 1) / max(len(yx), 1)
    share = max(len(together) - by_chance, 0) * per_pair
    noise = limits.STANDARD_ERRORS * np.sqrt(by_chance) * per_pair
    check = Check("camera", float(share), float(allowed_share(limits.ON_CAMERA, len(yx)) + noise))
    if share <= check.limit:
        return Verdict(checks=(check,))
    plainest = int(np.bincount(together.ravel()).argmax())
    text = (
        f"At least {share:.0%} of the calls lie on the same pixels as calls in other fields. There may be dirt on the "
        "camera or in the light path, or one field's images were given twice. Look at an empty field, clean the "
        "optics, and check the file names."
    )
    fovs = tuple(dict.fromkeys((int(fov[plainest]), *places)))
    y, x = yx[plainest].tolist()
    return Verdict((Finding("camera", "check", text, fovs=fovs, place=Place(y, x, _PLACE_RADIUS)),), (check,))


def check_abundance(counts: Ints, prior: Floats, codebook: Codebook) -> Verdict:
    """Of each word's calls against the `prior` that the user gave. The figure is one less their rank correlation."""
    genes = np.flatnonzero(~codebook.is_blank)
    counts = counts[genes]
    prior = prior[genes]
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
    names = tuple(codebook.names[gene] for gene in genes[np.argsort(-surplus)[:_MOST_GENES_NAMED]])
    text = (
        f"The counts do not follow the prior (rank correlation {correlation:.2f}); {listed(names)} are called far more "
        "often than it expects. The prior may be of another tissue, or the codebook may give its words to other genes "
        "or have its bits in another order. Check both, or let the prior be estimated."
    )
    return Verdict((Finding("abundance", "check", text, genes=names),), (check,))
