from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from napari_mfish._core.settings import Settings
from napari_mfish._pipeline import stages


@dataclass
class Decoded:
    """The first field of a simulation, decoded."""

    simulation: object
    aligned: object
    model: object
    calls: object
    table: pd.DataFrame  # the calls with a posterior of at least 0.5

    @property
    def warnings(self):
        return [*self.model.warnings, *self.calls.warnings]

    def right(self, table):
        """Which calls have a molecule of their gene within 2 px and one plane, each molecule counting once."""
        truth = self.simulation.truth.query("fov == 0")
        genes = {gene: 100.0 * row for row, gene in enumerate(sorted({*truth.gene, *table.gene}))}
        molecules, calls = (np.column_stack([t.z * 1.5, t.y, t.x, t.gene.map(genes)]) for t in (truth, table))
        distance, molecule = KDTree(molecules).query(calls)
        return (distance < 2) & ~pd.Series(np.where(distance < 2, molecule, -1)).duplicated().to_numpy()

    def matched(self, depth=1.2):
        """Which calls, and which molecules, pair off by gene within 2 px and so many micrometres, nearest first."""
        truth, field = self.simulation.truth.query("fov == 0"), self.aligned.field
        names = self.simulation.codebook.names
        molecules, calls = (np.column_stack([t.y, t.x, 100 * t.gene.map(names.index)]) for t in (truth, self.table))
        pairs = KDTree(molecules).sparse_distance_matrix(KDTree(calls), 2.0, output_type="ndarray")
        step = self.simulation._microscope.scene.z_step * (field.planes > 1)
        gap = step * np.abs(truth.z.to_numpy()[pairs["i"]] - self.table.z.to_numpy()[pairs["j"]])
        right, found = np.zeros(len(calls), bool), np.zeros(len(molecules), bool)
        for molecule, call, _ in pairs[gap < depth][np.argsort((pairs["v"] + gap)[gap < depth])]:
            if not (right[call] or found[molecule]):
                right[call] = found[molecule] = True
        return right, found

    @property
    def f1(self):
        return 2 * self.right(self.table).sum() / (len(self.table) + (self.simulation.truth.fov == 0).sum())


@pytest.fixture(scope="session")
def decode():
    def run(simulation, settings=None, *, codebook=None, images=None, **changes):
        """`images` changes the list of the bits' volumes, and `changes` the field."""
        settings, codebook = settings or Settings(), codebook or simulation.codebook
        field = replace(simulation.experiment.load(0), **changes)
        if images:
            field = replace(field, images=tuple(images([np.array(volume, np.float32) for volume in field.images])))
        aligned = stages.align(field, settings)
        model = stages.fit_model(simulation.experiment, codebook, settings, fields=[aligned])
        calls = stages.decode_field(aligned, model, codebook, settings)
        table = pd.DataFrame(calls.zyx, columns=["z", "y", "x"])
        table = table.assign(gene=np.array(codebook.names)[calls.word], posterior=calls.posterior)
        return Decoded(simulation, aligned, model, calls, table[table.posterior >= 0.5].reset_index(drop=True))

    return run
