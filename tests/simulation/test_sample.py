import numpy as np
import pytest

from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.labels import read_labels
from napari_mfish._io.layouts.experiments import open_experiment
from napari_mfish._io.tables.priors import read_prior
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate


@pytest.mark.parametrize(
    "scene",
    [Scene(shape=(24, 40), grid=(2, 2), planes=3, stain="every"), Scene(shape=(24, 40), beads=False, stain="none")],
)
def test_a_written_simulation_reads_back_the_same(scene, tmp_path):
    simulation = simulate(scene)
    write_simulation(simulation, tmp_path)
    experiment, codebook = open_experiment(tmp_path, None, InputSettings())

    assert codebook.names == simulation.codebook.names
    assert np.array_equal(codebook.words, simulation.codebook.words)
    prior = np.nan_to_num(read_prior(tmp_path / "abundance.csv", codebook))
    assert prior / prior.sum() == pytest.approx(simulation.abundance)

    fov = max(simulation.experiment.origins)
    read = experiment.load(fov)
    made = simulation.experiment.load(fov)
    assert read.origin == pytest.approx(made.origin)
    assert [(bit.round, bit.colour) for bit in read.bits] == [(bit.round, bit.colour) for bit in made.bits]

    def pixels(field):
        volumes = (*field.images, *field.beads.values(), *(stain.volume for stain in field.stains))
        return np.concatenate([volume[:, :, :] for volume in volumes])

    assert np.array_equal(pixels(read), pixels(made))
    assert np.array_equal(read_labels(tmp_path / "cells" / f"cells_{fov:03}.tif"), simulation.labels(fov))
