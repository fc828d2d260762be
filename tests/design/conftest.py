import numpy as np
import pytest

from napari_mfish._design.codes.construction import constant_weight_code
from napari_mfish._design.rates.panel import Panel
from napari_mfish._model.paper.channel import Channel


@pytest.fixture(scope="session")
def make_panel():
    def make(bits=10, *, seed=0, blanks=3, skew=1.5, rates=None):
        """Log-normal abundances on a code of weight 4. Without `rates`, each bit has its own."""
        rng = np.random.default_rng(seed)
        words = rng.permutation(constant_weight_code(bits, 4, 4))
        is_gene = np.arange(len(words)) >= blanks
        prior = is_gene * rng.lognormal(0, skew, len(words))
        drawn = rng.uniform(0.02, 0.08, bits), rng.uniform(0.05, 0.15, bits)
        channel = Channel(*(drawn if rates is None else (np.full(bits, rate) for rate in rates)))
        return Panel(words, prior / prior.sum(), is_gene, channel)

    return make
