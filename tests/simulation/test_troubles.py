from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from napari_mfish._core.codebook import Codebook
from napari_mfish._simulation.scene import Scene, simulate

ALL_LIT = Codebook(("A",), np.ones((1, 6), bool), tuple("abcdef"), ("",))
POINTS = np.array([(y + 0.3, x - 0.4) for y in range(24, 120, 26) for x in range(24, 150, 28)])
CENTRE = np.array([63.5, 79.5])
# A lattice of molecules on a black ground, so bright that noise hardly matters. Three rounds of two colours.
LATTICE = Scene(
    shape=(128, 160), codebook=ALL_LIT, molecules=tuple((0, y, x, 0) for y, x in POINTS), off_target=0, granules=0,
    background=0, brightness=20000, brightness_spread=0, bit_spread=0, dropout=0, halo=0, bit_gains=0.0,
    camera_gain=1, camera_offset=0, read_noise=0, drift=0.0,
)  # fmt: skip
EMPTY = replace(LATTICE, molecules=())
WINDOW = np.indices((13, 13)).reshape(2, -1).T - 6


def images_of(simulation, fov=0):
    return np.array(simulation.experiment.load(fov).images, dtype=float)[:, 0]


def frames_of(simulation, fov=0):
    field = simulation.experiment.load(fov)
    return np.array([*field.images, *field.beads.values(), *(stain.volume for stain in field.stains)], float)[:, 0]


def measure(simulation):
    """Each lattice molecule's light in each bit, as a share of a whole spot's, and its centroid."""
    pixels = np.rint(simulation.positions(0, POINTS)).astype(int)[:, :, None] + WINDOW
    values = images_of(simulation)[np.arange(6)[:, None], pixels[..., 0], pixels[..., 1]]
    light = values.sum(axis=-1)
    centroids = (pixels * values[..., None]).sum(axis=2) / light.clip(1)[..., None]
    return light / (LATTICE.brightness * 2 * np.pi * LATTICE.spot_width**2), centroids


def likeness(first, later, positions):
    """Correlation of an image with a later one read at `positions`, where those are in view."""
    seen = ((positions >= 0) & (positions <= np.subtract(later.shape, 1))).all(axis=1)
    moved = ndimage.map_coordinates(later.astype(float), positions[seen].T, order=1)
    return np.corrcoef(first.ravel()[seen], moved)[0, 1]


def test_rotation_turns_x_towards_y_and_stretch_scales_from_the_first_round():
    _, centroids = measure(simulate(replace(LATTICE, rotation=(1, 4, 1), stretch=(0.01, 0.01, 0.03))))
    y, x = (POINTS - CENTRE).T
    angle = np.radians(3)
    turned = np.column_stack([y * np.cos(angle) + x * np.sin(angle), x * np.cos(angle) - y * np.sin(angle)])
    assert centroids[:, 0] == pytest.approx(POINTS, abs=0.02)
    assert centroids[:, 2] == pytest.approx(CENTRE + turned, abs=0.02)
    assert centroids[:, 4] == pytest.approx(CENTRE + 1.02 * (POINTS - CENTRE), abs=0.02)


def test_positions_and_shifts_tell_where_spots_are_drawn():
    scene = replace(
        LATTICE, drift=2.0, hidden_drift=1.0, rotation=1.0, stretch=0.005, warp=1.5,
        chromatic_shift=(0.5, -0.3), chromatic_magnification=0.004, chromatic_distortion=2,
    )  # fmt: skip
    simulation = simulate(scene)
    assert measure(simulation)[1] == pytest.approx(simulation.positions(0, POINTS), abs=0.02)
    assert simulation.positions(0, POINTS)[:, 0] == pytest.approx(POINTS)
    assert simulation.shifts(0) == pytest.approx(simulation.positions(0, CENTRE)[0] - CENTRE)


def test_warp_has_its_size_and_length_and_fields_share_it():
    simulation = simulate(replace(EMPTY, warp=2, warp_length=50, grid=(1, 2)))
    yx = np.random.default_rng(0).uniform(0, 3000, (4000, 2))
    here = simulation.positions(0, yx)[:, 2:] - yx[:, None]
    further_yx = np.add(yx, (50, 0))
    further = simulation.positions(0, further_yx)[:, 2:] - further_yx[:, None]
    assert np.sqrt((here**2).mean(axis=0)) == pytest.approx(2, rel=0.1)
    assert np.corrcoef(here.ravel(), further.ravel())[0, 1] == pytest.approx(0.5, abs=0.15)
    stride = np.array([0, 160 - 16])
    assert simulation.positions(1, yx - stride) + stride == pytest.approx(simulation.positions(0, yx))


def test_distortion_is_cubic_and_fixed_to_the_camera():
    _, centroids = measure(simulate(replace(LATTICE, chromatic_distortion=3, drift=((0, 0), (9, -9), (0, 0)))))
    radial = (centroids[:, ::2] - CENTRE) / np.hypot(*CENTRE)
    inwards = 3 * radial * (radial**2).sum(axis=-1, keepdims=True)
    assert centroids[:, ::2] - centroids[:, 1::2] == pytest.approx(inwards, abs=0.03)


def test_distortion_folds_no_distant_tissue_into_view():
    distant = tuple((0, CENTRE[0], x, 0) for x in range(200, 1500, 5))
    assert not images_of(simulate(replace(LATTICE, molecules=distant, chromatic_distortion=3))).any()


def test_autofluorescence_and_stain_follow_the_warp_and_beads_follow_only_the_stage():
    scene = replace(EMPTY, background=5000, stain="every", cell_radius=25, drift=5.0, rotation=(0, 5, 0), stretch=0.02)
    rigid = simulate(scene)
    warped = simulate(replace(scene, warp=4))
    pixels = np.indices(scene.shape).reshape(2, -1).T
    with_stage = rigid.positions(0, pixels)[:, 2]
    with_tissue = warped.positions(0, pixels)[:, 2]
    field = warped.experiment.load(0)
    for first, later in (field.images[0], field.images[2]), (field.stains[0].volume, field.stains[1].volume):
        assert likeness(first[0], later[0], with_tissue) > 0.98
        assert likeness(first[0], later[0], with_stage) < 0.92
    assert likeness(field.beads[0][0], field.beads[1][0], with_stage) > 0.95


def test_a_large_drift_brings_more_tissue_into_view_and_leaves_the_truth():
    still = Scene(shape=(192, 192), codebook=ALL_LIT, cell_radius=25, stain="every", bit_gains=0.0)
    simulation = simulate(replace(still, drift=((0, 0), (300, -250), (-280, 320)), rotation=(0, 5, -5)))
    frames = frames_of(simulation)
    for kind in frames[:6:2], frames[6:9], frames[9:]:
        assert kind.std(axis=(1, 2)) == pytest.approx(kind[0].std(), rel=0.5)
    assert simulation.truth.equals(simulate(still).truth)


def test_carry_over_lingers_in_its_colour():
    codebook = replace(ALL_LIT, words=np.eye(1, 6, 1, dtype=bool))
    light, _ = measure(simulate(replace(LATTICE, codebook=codebook, carry_over=0.2, bit_gains=(1, 0.5, 1, 2, 1, 1))))
    assert light.mean(axis=0) == pytest.approx([0, 0.5, 0, 0.1, 0, 0.02], abs=0.002)


def test_fading_dims_each_round():
    light, _ = measure(simulate(replace(LATTICE, fading=0.1)))
    assert light.mean(axis=0) == pytest.approx([1, 1, 0.9, 0.9, 0.81, 0.81], abs=0.005)


def test_uneven_staining_is_smooth_and_differs_between_bits():
    logs = np.log([measure(simulate(replace(LATTICE, uneven_staining=0.3), seed))[0] for seed in range(6)])
    assert logs.std() == pytest.approx(0.3, rel=0.25)
    assert np.diff(logs.reshape(6, 4, 5, 6), axis=2).std() < 0.1
    assert np.diff(logs, axis=-1).std() > 0.3


def test_a_bubble_dims_one_disc_in_one_round():
    light, _ = measure(simulate(replace(LATTICE, bubbles=((1, 50, 100, 35),))))
    expected = np.ones_like(light)
    expected[np.hypot(*(POINTS - (50, 100)).T) < 35, 2:4] = 0.03
    assert light == pytest.approx(expected, rel=0.06)


def test_vignetting_darkens_the_corners_of_every_frame():
    scene = replace(EMPTY, background=5000, drift=8.0)
    plain = frames_of(simulate(scene))
    dimmed = frames_of(simulate(replace(scene, vignetting=0.4)))
    corners = np.s_[:, ::127, ::159]
    assert dimmed[corners].sum() / plain[corners].sum() == pytest.approx(0.6, abs=0.02)
    assert dimmed[:, 60:68, 76:84].sum() / plain[:, 60:68, 76:84].sum() == pytest.approx(1, abs=0.01)
    assert (dimmed[:, :12, :12].sum(axis=(1, 2)) < 0.75 * plain[:, :12, :12].sum(axis=(1, 2))).all()


def test_faulty_pixels_are_the_same_in_every_frame_and_field():
    scene = Scene(shape=(48, 64), codebook=ALL_LIT, grid=(1, 2))
    simulation = simulate(replace(scene, hot_pixels=3, warm_pixels=4, dead_pixels=5))
    y, x = simulation.faulty_pixels.T
    assert simulate(scene).faulty_pixels.shape == (0, 2)
    for fov in 0, 1:
        frames = frames_of(simulation, fov)
        excess = frames - frames_of(simulate(scene), fov)
        assert excess.any(axis=0).sum() == 12
        assert (excess[:, y[:3], x[:3]] >= 2000).all()
        assert excess[:, y[3:7], x[3:7]] == pytest.approx(350, abs=150)
        assert (frames[:, y[7:], x[7:]] == scene.camera_offset).all()


def test_lipofuscin_is_bright_in_every_bit_and_moves_and_bleaches():
    scene = replace(EMPTY, shape=(384, 384), brightness=200, lipofuscin=3, drift=((0, 0), (4, -3), (0, 0)))
    images = images_of(simulate(scene))
    clumps, count = ndimage.label(ndimage.binary_dilation(images[0] > 200, iterations=2))
    assert count == 3
    for box in ndimage.find_objects(clumps):
        assert 20 <= max(clumps[box].shape) <= 55
    assert (images.max(axis=(1, 2)) > 4 * 200).all()
    light = images.sum(axis=(1, 2))
    assert light[1] > 1.1 * light[0]
    assert light[4:] / light[:2] == pytest.approx(0.92, abs=0.02)
    assert np.subtract(*map(ndimage.center_of_mass, images[[2, 0]])) == pytest.approx((4, -3), abs=0.5)
