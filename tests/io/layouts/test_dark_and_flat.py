import pickle

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.nodes import node_counts, on_grid
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import experiment_from_arrays

SHAPE = (150, 203)
Y, X = np.indices(SHAPE)
LIGHT = 1 - 0.3 * ((Y - 60) / 90) ** 2 - 0.2 * ((X - 100) / 100) ** 2 + X / 1000
LIGHT /= LIGHT.mean()
FINE = np.random.default_rng(0).normal(1, 0.03, SHAPE)
FINE[40:43, 50:53] = 0.5  # dust
DARK = np.random.default_rng(1).normal(100, 5, SHAPE)


def recorded(brightness):
    return DARK + FINE * LIGHT * brightness


def illumination(field, bit=0):
    return on_grid(field.illumination[:, :, bit], *map(np.arange, field.images[0].shape[1:]))


@pytest.fixture
def from_arrays(tmp_path, book):
    """The field of these images, with a dark and a flat image that are saved first."""

    def load(images, names=(), bits=None, **options):
        for name in {"dark_image", "flat_image"} & set(options):
            np.save(tmp_path / f"{name}.npy", options[name])
            options[name] = str(tmp_path / f"{name}.npy")
        return experiment_from_arrays(images, book(bits or len(images)), InputSettings(**options), names=names).load(0)

    return load


@pytest.mark.parametrize("flat", [recorded(400), FINE * LIGHT], ids=["in counts", "normalised"])
def test_the_fine_pattern_leaves_the_pixels_and_the_illumination_is_handed_over(from_arrays, flat):
    field = from_arrays([recorded(500), recorded(50)], dark_image=DARK, flat_image=flat)
    assert (field.images[0].dtype, field.illumination.shape) == (np.float32, (*node_counts(SHAPE), 2))
    np.testing.assert_allclose(illumination(field), LIGHT, rtol=0.015)  # up to the corners
    assert illumination(field).mean() == pytest.approx(1)
    for volume, brightness in zip(field.images, (500, 50), strict=True):
        np.testing.assert_allclose((volume[0] - DARK.mean()) / illumination(field), brightness, rtol=0.005)
    np.testing.assert_array_equal(field.images[0][0, 30:90:2, ::-3], field.images[0][:][0, 30:90:2, ::-3])


def test_a_dark_image_alone_keeps_its_mean(from_arrays):
    field = from_arrays([DARK + X + Y] * 2, dark_image=DARK)
    np.testing.assert_allclose(field.images[1][0], DARK.mean() + X + Y, rtol=1e-5)
    assert field.illumination is None


@pytest.mark.parametrize("background", [0, 20, 2000])
def test_an_unknown_offset_adds_no_pattern(from_arrays, background):
    light = LIGHT * background
    light[70, 70] += 1000
    raw = 500 + FINE * light
    pixels = from_arrays([raw, raw], flat_image=FINE * LIGHT).images[0][0]
    assert np.std(pixels - light) <= 0.7 * np.std(raw - light) + 0.01
    assert pixels[70, 70] == pytest.approx(500 + light[70, 70], rel=0.01)


def test_dead_pixels_are_not_scaled_and_do_not_dim_their_neighbours(from_arrays):
    flat = 1000 * LIGHT + 100
    flat[0] = 0
    flat[:, 90] = 101
    flat[20, 20] = np.nan
    flat[30, 30] = np.inf
    dark = np.full(SHAPE, 100.0)
    dark[50, 50] = np.nan
    raw = 300.0 + X + Y
    field = from_arrays([raw, raw], dark_image=dark, flat_image=flat)
    np.testing.assert_allclose(field.images[0][0], raw, rtol=0.01)
    np.testing.assert_allclose(field.images[0][0, :, 90], raw[:, 90], rtol=1e-6)
    np.testing.assert_allclose(illumination(field), LIGHT, rtol=0.01)


@pytest.mark.parametrize(("top", "dtype"), [(65535, "u2"), (4095, "u2"), (4095, "f4")])
def test_saturated_pixels_stay_at_the_top_and_padding_at_zero(from_arrays, top, dtype):
    raw = np.minimum(recorded(0.9 * top), top).astype(dtype)
    raw[:5] = 0
    pixels = from_arrays([raw, raw], dark_image=DARK, flat_image=recorded(400)).images[0][0]
    assert pixels.max() == top
    assert set(pixels[raw == top]) == {top}
    assert not pixels[:5].any()


@pytest.mark.parametrize(
    ("count", "order", "planes"),
    [(2, (), [0, 1, 0, 1]), (2, (1, 2, 0, 3), [1, 0, 0, 1]), (4, (), [0, 1, 2, 3]), (4, (1, 2, 0, 3), [1, 2, 0, 3])],
)
def test_planes_follow_the_colours_or_bits_as_read(from_arrays, count, order, planes):
    darks = np.array([100.0 + plane * (-1) ** X for plane in range(count)])
    flats = np.array([1 + plane * (X - X.mean()) / 1000 for plane in range(count)])
    raw = 500.0 + X + Y
    options = {"bit_order": order, "colours_per_round": (2,), "dark_image": darks, "flat_image": flats}
    field = from_arrays([raw] * 5, ["a", "b", "c", "d", "dapi"], 4, **options)
    for bit, plane in enumerate(planes):
        np.testing.assert_allclose(field.images[bit][0], raw - darks[plane] + darks[plane].mean(), rtol=1e-4)
        np.testing.assert_allclose(illumination(field, bit), flats[plane], rtol=1e-4)
    np.testing.assert_array_equal(field.stains[0].volume[0], raw)


def test_one_plane_serves_stains_and_beads_but_no_image_of_another_size(from_arrays):
    raw = DARK + X + Y
    field = from_arrays([raw, raw[2:], raw, raw], ["r1", "r2", "dapi", "beads_r1"], 2, dark_image=DARK)
    for volume in (field.stains[0].volume, field.beads[0]):
        np.testing.assert_allclose(volume[0], DARK.mean() + X + Y, rtol=1e-5)
    np.testing.assert_array_equal(field.images[1][0], raw[2:])


@pytest.mark.parametrize("rounds", ["round{}.tif", "round{}/image.tif"])
def test_files_among_the_rounds_are_no_rounds_and_are_turned_like_them(tmp_path, opened, save, rounds):
    for index in range(2):
        tifffile.imwrite(save("", rounds.format(index)), recorded(500))
    tifffile.imwrite(tmp_path / "dark.tif", DARK)
    np.save(tmp_path / "flat.npy", recorded(400))
    save('{"transpose": true, "flip_horizontal": true}', "microscope.json")
    experiment = opened(tmp_path, 2, dark_image="dark.tif", flat_image=str(tmp_path / "flat.npy"))
    assert {"dark.tif", "flat.npy"} < {file.name for file in experiment.files(0)}
    assert sum("dark.tif (one plane for all)" in note and "flat.npy" in note for note in experiment.notes) == 1
    packed = pickle.dumps(experiment)
    assert len(packed) < 5000
    field = pickle.loads(packed).load(0)
    np.testing.assert_allclose(field.images[1][0] - DARK.mean(), 500 * LIGHT.T[:, ::-1], rtol=0.015)
    np.testing.assert_allclose(illumination(field), LIGHT.T[:, ::-1], rtol=0.015)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dark_image": DARK[1:]}, r"dark_image\.npy is 203 x 149 pixels, but .* is 203 x 150; give"),
        ({"flat_image": [LIGHT] * 3}, r"flat_image\.npy has 3 planes; give 1 \(for all\) or 2 .*colours per round"),
        ({"flat_image": 0 * LIGHT}, r"flat_image\.npy holds no light; give"),
        ({"flat_image": [LIGHT, 0 * LIGHT]}, r"flat_image\.npy, plane 1, holds no light"),
        ({"dark_image": np.nan * DARK}, r"dark_image\.npy holds no numbers"),
        ({"dark_image": recorded(400), "flat_image": DARK}, r"flat_image\.npy is no brighter .*swapped"),
        ({"dark_image": DARK, "flat_image": DARK}, r"flat_image\.npy is no brighter"),
    ],
)
def test_an_unfit_image_is_explained(from_arrays, options, words):
    with pytest.raises(InputError, match=words):
        from_arrays([recorded(500)] * 2, **options)


@pytest.mark.parametrize(("name", "words"), [("drak.tif", r"drak\.tif does not exist"), ("dark.jpg", "give a TIFF")])
def test_a_wrong_name_is_explained_before_the_rounds_are_counted(tmp_path, opened, save, name, words):
    for stem in ("a", "b", "dark"):
        tifffile.imwrite(tmp_path / f"{stem}.tif", DARK)
    save("", "dark.jpg")
    with pytest.raises(InputError, match=words):
        opened(tmp_path, 2, dark_image=name)


def test_a_table_of_intensities_says_that_nothing_was_applied(opened, save):
    experiment = opened(save("RS0,RS1\n1,2\n"), 2, dark_image="dark.tif")
    assert any("not applied" in note for note in experiment.notes)
