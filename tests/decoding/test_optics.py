"""Decoding through an objective that diffracts, whose spots are rings and discs out of focus."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.spatial import KDTree

from napari_mfish._backends.cpu.backend import CpuBackend
from napari_mfish._model.soft.parameters import NoiseModel
from napari_mfish._model.soft.psf import RADII, at_defocus, simple_psf
from napari_mfish._simulation.scene import Molecule, Optics, Scene, simulate

CLEAN = Scene(optics=Optics(spherical_aberration=0.04), brightness=800.0, granules=0, overhang=0.4, stain="none")


def stack(z_step, planes, per_micrometre=0.005, **changes):
    density = per_micrometre * min(z_step, 1)
    return replace(CLEAN, z_step=z_step, planes=planes, density=density, off_target=density / 10, **changes)


def precision_and_recall(decoded, z_step):
    """Recall is of the molecules within 0.45 micrometres of a plane, and both leave out the field's edge."""
    right, found = decoded.matched(depth=max(z_step, 1.2))
    truth = decoded.simulation.truth
    planes, height, width = decoded.aligned.field.images[0].shape

    def inside(table):
        return (table.y.between(6, height - 6) & table.x.between(6, width - 6)).to_numpy()

    in_focus = z_step * np.abs(truth.z - truth.z.round().clip(0, planes - 1)).to_numpy() < 0.45
    return right[inside(decoded.table)].mean(), found[inside(truth) & in_focus].mean()


@pytest.mark.parametrize(
    ("z_step", "planes", "stated"), [(0.2, 12, False), (0.5, 6, True), (1.0, 4, False), (2.0, 3, True)]
)
def test_one_molecule_is_one_call_at_any_z_step(decode, z_step, planes, stated):
    decoded = decode(simulate(stack(z_step, planes, states_z_step=stated), 1))
    precision, recall = precision_and_recall(decoded, z_step)
    assert precision > 0.96
    assert recall > 0.9
    assert abs((1 - decoded.table.posterior.mean()) - (1 - precision)) < 0.04


@pytest.mark.parametrize(("z_step", "planes"), [(0.3, 8), (0.7, 5)])
def test_a_molecule_is_placed_between_the_planes(decode, z_step, planes):
    decoded = decode(simulate(stack(z_step, planes), 2))
    truth = decoded.simulation.truth
    _, nearest = KDTree(truth[["y", "x"]]).query(decoded.table[["y", "x"]])
    error = decoded.table.z.to_numpy() - truth.z.to_numpy()[nearest]
    offset = np.median(error)  # with an aberration, a spot's flux and its peak are highest at different depths
    assert abs(offset) * z_step < 0.1
    assert np.median(np.abs(error - offset)) < 0.1  # the nearest plane would be 0.25 off


@pytest.mark.parametrize("seed", [3, pytest.param(4, marks=pytest.mark.thorough)])
@pytest.mark.parametrize(
    "scene",
    [stack(1.5, 3, shape=(160, 160)), stack(0.5, 5), replace(CLEAN, shape=(224, 224), density=0.005, overhang=1.0)],
    ids=["coarse", "fine", "one plane"],
)
def test_brighter_data_never_decodes_worse(decode, scene, seed):
    best = 0.0
    for photons in 350, 900, 2500:
        precision, recall = precision_and_recall(
            decode(simulate(replace(scene, brightness=photons), seed)), scene.z_step
        )
        f1 = 2 * precision * recall / (precision + recall)
        assert precision > 0.93
        assert f1 > best - 0.02  # a few calls in a few hundred
        best = max(best, f1)


@pytest.mark.parametrize("photons", [pytest.param(350, marks=pytest.mark.thorough), 2500])
@pytest.mark.parametrize("apart", [(0, 0, 4), (0, 3, 5), (3, 0, 0)], ids=["beside", "further", "above"])
def test_two_neighbours_of_one_gene_stay_two(decode, apart, photons):
    firsts = [(1.3, y, x) for y, x in product((24, 64, 104), repeat=2)]
    planted = [
        Molecule(11 * index, *place, brightness)
        for index, first in enumerate(firsts)
        for place, brightness in ((first, 1.0), (np.add(first, apart), 0.7))
    ]
    decoded = decode(simulate(stack(0.4, 7, 0.003, planted=tuple(planted), brightness=photons), 5))
    right, found = decoded.matched(depth=0.5)
    assert found[decoded.simulation.truth.planted].sum() >= len(planted) - 1
    assert right.mean() > 0.96


def test_the_rings_are_learnt_on_their_own_side_of_focus(decode):
    def ring_light(aberration):
        optics = Optics(spherical_aberration=aberration)
        decoded = decode(simulate(stack(0.3, 9, shape=(160, 160), optics=optics, brightness=2500), 6))
        model = NoiseModel.from_arrays(decoded.model.soft)
        rows = at_defocus(model.psf[0], model.focal_depth, np.array([-2.0, 2.0]))
        return rows[:, (RADII > 2) & (RADII < 4)].mean(axis=1) / rows[:, 0]

    below, above = ring_light(0.06)
    mirrored_below, mirrored_above = ring_light(-0.06)
    assert max(below, above) > 2 * min(below, above)
    assert (below > above) != (mirrored_below > mirrored_above)


def test_with_a_few_dim_molecules_the_shape_stays_simple(decode):
    planted = tuple(Molecule(7 * index, 2, 20 + 12 * index, 30) for index in range(3))
    scene = replace(stack(0.5, 5, 0, shape=(64, 64), planted=planted, brightness=120), beads=False, drift=0.0)
    decoded = decode(simulate(scene, 7))
    assert len(decoded.table) == len(planted)
    assert NoiseModel.from_arrays(decoded.model.soft).psf == pytest.approx(np.array([simple_psf()] * 2), abs=0.06)


@pytest.mark.parametrize(("z_step", "planes"), [(0.35, 12), (1.0, 5)])
def test_a_focus_that_drifts_and_differs_between_colours_costs_little(decode, z_step, planes):
    drifts = (0.0, 0.5, -0.4, 0.2, 0.7, -0.6, 0.1, -0.2)
    decoded = decode(simulate(stack(z_step, planes, focus_drift=drifts, chromatic_focus=0.25), 8))
    precision, _ = precision_and_recall(decoded, z_step)
    _, found = decoded.matched()
    seen_in_every_round = (decoded.simulation.truth.z * z_step).between(0.6, (planes - 1) * z_step - 0.95)
    assert precision > 0.96
    assert found[seen_in_every_round].mean() > 0.8


def test_the_seams_of_a_stacks_tiles_neither_lose_nor_double_molecules(decode, monkeypatch):
    simulation = simulate(stack(0.5, 5), 9)
    whole = decode(simulation)
    monkeypatch.setattr(CpuBackend, "tile_side", lambda *_: 32)
    tiled = decode(simulation)
    assert abs(len(tiled.table) - len(whole.table)) <= 3
    assert tiled.matched()[0].mean() > whole.matched()[0].mean() - 0.01
