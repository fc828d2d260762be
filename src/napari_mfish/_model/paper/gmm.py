"""The paper's first equation as a decoder: the posterior from the intensities themselves, with no threshold."""

import numpy as np
from scipy.special import softmax

from napari_mfish._core.arrays import Bools, Floats, Ints
from napari_mfish._core.results import Mixture
from napari_mfish._model.paper.mixture import transform
from napari_mfish._model.paper.rules import best_words, in_chunks


def decode_gmm(intensities: Floats, seen: Bools, words: Bools, prior: Floats, mixture: Mixture) -> tuple[Ints, Floats]:
    """The best words for each of the (spots, bits) intensities, and their posteriors. For a word c:

        P(c | u)  is proportional to  prior(c) PRODUCT_b Normal(u_b; mean_b[c_b], sigma_b[c_b]^2)

    A bit that was not `seen` is left out of the product.
    """
    log_ratios = lit_log_ratios(intensities, mixture) * seen
    with np.errstate(divide="ignore"):
        log_prior = np.log(prior)

    def decode(rows: Floats) -> tuple[Ints, Floats]:
        scores = rows @ words.T + log_prior
        return best_words(scores, softmax(scores, axis=1))

    return in_chunks(decode, log_ratios, len(words))


def lit_log_ratios(intensities: Floats, mixture: Mixture) -> Floats:
    """(spots, bits): log Normal(u; lit) - log Normal(u; dark). The dark densities are common to all words."""
    deviations = (transform(intensities, mixture.scale)[:, :, None] - mixture.means) / mixture.sigmas
    log_densities = -0.5 * deviations**2 - np.log(mixture.sigmas)
    ratios: Floats = log_densities[:, :, 1] - log_densities[:, :, 0]
    return ratios
