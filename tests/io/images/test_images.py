import contextlib
import gc
import json
import os
import pickle
import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import PIL.Image
import psutil
import pytest
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st

from napari_mfish._core.errors import InputError
from napari_mfish._io.images import chunks
from napari_mfish._io.images.formats import read_images
from napari_mfish._io.images.image import array_image
from napari_mfish._io.images.labels import read_labels
from napari_mfish._io.images.volumes import Orientation, PlaneStack

PIXELS = np.random.default_rng(0).integers(0, 250, (5, 48, 64))


def volume_of(image, *orientation):
    return PlaneStack([image.plane(number) for number in range(image.count)], Orientation(*orientation))


def read(path):
    return volume_of(read_images(path)[0])


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"metadata": None}),
        ("u2", {"byteorder": ">"}),
        ("f4", {"byteorder": ">", "bigtiff": True}),
        ("i2", {"imagej": True, "truncate": True}),
        ("u2", {"ome": True}),
        ("u2", {"compression": "lzw", "predictor": True, "rowsperstrip": 7, "byteorder": ">"}),
        ("f4", {"compression": "zlib", "tile": (32, 48)}),
        ("u2", {"tile": (16, 16)}),
        ("u2", {"planarconfig": "separate", "photometric": "minisblack"}),
        ("u2", {"planarconfig": "separate", "photometric": "minisblack", "compression": "zstd", "rowsperstrip": 20}),
    ],
)
def test_every_kind_of_tiff_gives_its_pixels_in_native_order(tmp_path, dtype, options):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.astype(dtype), **options)
    volume = read(tmp_path / "a.tif")
    assert volume.dtype == volume[0].dtype == np.dtype(dtype)
    np.testing.assert_array_equal(volume, PIXELS)
    np.testing.assert_array_equal(volume[3, 20:41, 30:], PIXELS[3, 20:41, 30:])


@pytest.mark.parametrize("columns", [slice(5, 8), slice(20, 36), slice(0, 64)], ids=str)
def test_narrow_and_wide_parts_of_a_plain_tiff_give_their_pixels(tmp_path, columns):
    tifffile.imwrite(tmp_path / "image.tif", PIXELS.astype(">u2"), byteorder=">")
    assert np.array_equal(read(tmp_path / "image.tif")[3, 7:40, columns], PIXELS[3, 7:40, columns])


def test_a_tiff_written_page_by_page_is_one_stack(tmp_path):
    for plane in PIXELS.astype("u2"):
        tifffile.imwrite(tmp_path / "a.tif", plane, append=True)
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), PIXELS)


def test_a_colour_tiff_gives_a_plane_for_each_colour(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.moveaxis(PIXELS[:3], 0, -1).astype("u1"), photometric="rgb")
    np.testing.assert_array_equal(read(tmp_path / "a.tif"), PIXELS[:3])


@pytest.mark.parametrize(
    "turns", [(False, False, False), (True, True, False), (True, False, True), (False, True, True)]
)
def test_a_volume_is_indexed_like_the_reoriented_array(tmp_path, turns):
    np.save(tmp_path / "a.npy", PIXELS)
    volume = volume_of(read_images(tmp_path / "a.npy")[0], *turns)
    expected = PIXELS.swapaxes(1, 2) if turns[0] else PIXELS
    expected = expected[:, :: -1 if turns[2] else 1, :: -1 if turns[1] else 1]

    @given(st.lists(st.integers(-5, 4) | st.slices(70), max_size=3), st.booleans())
    def check(parts, from_the_end):
        key = (..., *parts) if from_the_end else tuple(parts)
        np.testing.assert_array_equal(volume[key], expected[key], strict=True)

    check()
    np.testing.assert_array_equal(volume[[0, 2], 1], expected[[0, 2], 1])


class CountingArray:
    shape = (2, 600, 300)
    dtype = np.dtype("u2")
    chunks = (1, 600, 300)

    def __init__(self):
        self.reads = 0

    def __getitem__(self, key):
        self.reads += 1
        return np.arange(2 * 600 * 300).astype("u2").reshape(self.shape)[key]


def test_threads_that_read_bands_decode_a_chunk_once():
    array = CountingArray()
    volume = volume_of(array_image(array, "counted"))
    with ThreadPoolExecutor(4) as pool:
        bands = list(pool.map(lambda top: volume[1, top : top + 50], range(0, 600, 50)))
    assert array.reads == 1
    np.testing.assert_array_equal(np.vstack(bands), array[1])


def test_decoded_chunks_are_bounded_and_go_with_their_volume(monkeypatch):
    monkeypatch.setattr(chunks, "_cache", chunks._BlockCache())
    monkeypatch.setattr(chunks, "CACHE_BYTES", 400_000)
    volume = volume_of(array_image(CountingArray(), "counted"))
    assert volume[:].shape == (2, 600, 300)
    assert chunks._cache._bytes == 360_000
    del volume
    assert chunks._cache._bytes == 0


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_no_file_stays_open(tmp_path, compression):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.astype("u2"), compression=compression)
    gc.collect()
    volumes = [read(tmp_path / "a.tif") for _ in range(5)]
    assert all((part == PIXELS[1]).all() for part in [volume[1] for volume in volumes])
    assert not [file for file in psutil.Process().open_files() if file.path.endswith("a.tif")]


@pytest.mark.parametrize(
    "options", [{}, {"metadata": None}, {"imagej": True}, {"ome": True}, {"compression": "zlib", "metadata": None}]
)
def test_a_truncated_tiff_is_refused_or_whole_and_prints_nothing(tmp_path, options, capsys):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PIXELS.astype("u2"), **options)
    whole = path.read_bytes()
    refused = 0
    for size in (0, 5, 100, 300, len(whole) // 3, len(whole) * 2 // 3, len(whole) - 700, len(whole) - 100):
        path.write_bytes(whole[:size])
        try:
            np.testing.assert_array_equal(read(path)[:], PIXELS)
        except InputError as error:
            assert "truncated" in str(error)
            refused += 1
    assert refused >= 6
    assert not capsys.readouterr().err


def test_a_tiff_with_any_header_gives_pixels_or_a_sentence(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PIXELS[:, :8, :8].astype("u2"), compression="zlib")
    whole = path.read_bytes()

    @given(st.dictionaries(st.integers(0, 300), st.integers(0, 255), min_size=1, max_size=3))
    def check(changes):
        path.write_bytes(bytes(changes.get(index, byte) for index, byte in enumerate(whole)))
        with contextlib.suppress(InputError):
            assert read(path)[0, :8, :8].ndim == 2

    check()


def test_a_file_that_shrinks_after_opening_is_refused_when_read(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PIXELS.astype("u2"))
    volume = read(tmp_path / "a.tif")
    os.truncate(tmp_path / "a.tif", 10_000)
    with pytest.raises(InputError, match="truncated"):
        volume[4]


@pytest.mark.parametrize(("side", "cause"), [(30_000, "promises"), (2**31, "pixels in a plane, and the limit")])
def test_a_tiff_header_that_promises_too_much_is_refused(tmp_path, side, cause):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, PIXELS[0].astype("u2"), metadata=None)
    with tifffile.TiffFile(path) as file:
        places = [file.pages[0].tags[tag].valueoffset for tag in ("ImageWidth", "ImageLength", "RowsPerStrip")]
    data = bytearray(path.read_bytes())
    for place in places:
        struct.pack_into("<I", data, place, side)
    path.write_bytes(data)
    with pytest.raises(InputError, match=cause):
        read(path)


def test_a_description_that_promises_too_many_planes_is_refused(tmp_path):
    path = tmp_path / "a.ome.tif"
    tifffile.imwrite(path, PIXELS.astype("u2"), metadata={"axes": "ZYX"})
    tifffile.tiffcomment(path, tifffile.tiffcomment(path).replace('SizeT="1"', 'SizeT="2000000000"'))
    with pytest.raises(InputError, match="planes, and the limit"):
        read(path)


@pytest.mark.parametrize(("order", "word"), [(">", "big"), ("<", "little")])
def test_a_dax_movie_follows_its_inf_file(save, order, word):
    save(f"data type = 16 bit ({word} endian)\r\nframe dimensions = 64 x 48\r\nnumber of frames = 5\r\n", "a.inf")
    np.testing.assert_array_equal(read(save(PIXELS.astype(order + "u2").tobytes(), "a.dax")), PIXELS)


@pytest.mark.parametrize(
    ("inf", "cause"),
    [
        (None, r"no \.inf or \.xml"),
        ("frame dimensions = 64 x 48", "number of frames"),
        ("frame dimensions = 64 x 48\nnumber of frames = 999999", "truncated"),
        ("frame dimensions = 60 x 47\nnumber of frames = 5", "no whole number"),
    ],
)
def test_a_dax_movie_that_does_not_fit_its_header_is_refused(save, inf, cause):
    if inf:
        save(inf, "a.inf")
    with pytest.raises(InputError, match=cause):
        read(save(PIXELS.astype("u2").tobytes(), "a.dax"))


@pytest.mark.parametrize(("acquired", "film"), [(5, 100), (100, 5), (3, 5), (5, 3), (None, 5), (6, 100)])
def test_of_two_frame_counts_the_one_that_fits_the_movie_is_believed(save, acquired, film):
    counts = f"<number_frames>{acquired}</number_frames>" * bool(acquired) + f"<film><frames>{film}</frames></film>"
    save(f"<settings><x_pixels>64</x_pixels><y_pixels>48</y_pixels>{counts}</settings>", "a.xml")
    path = save(PIXELS.astype("<u2").tobytes(), "a.dax")
    if len(PIXELS) in (acquired, film):
        np.testing.assert_array_equal(read(path), PIXELS)
    else:
        with pytest.raises(InputError, match=r"a\.dax is truncated"):
            read(path)


@pytest.mark.parametrize(
    ("name", "dtype", "shape", "origin"),
    [
        ("test.dax", ">u2", (10, 256, 256), None),
        ("xml-sidecar/Conv_zscan_00.dax", "<u2", (25, 288, 288), (400.1, -2494.35)),
    ],
)
def test_public_dax_movies(shared, name, dtype, shape, origin):
    path = shared / "data/dax" / name
    np.testing.assert_array_equal(read(path), np.fromfile(path, dtype).reshape(shape))
    assert read_images(path)[0].origin == origin


def write_ome_zarr(path, pixels, version, level="0"):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("0", shape=pixels.shape, dtype=pixels.dtype, chunks=(1, 32, 32))[:] = pixels
    axes = [{"name": "c"}, *({"name": name, "unit": "nanometer"} for name in "yx")]
    steps = [{"type": "scale", "scale": [1, 100, 100]}, {"type": "translation", "translation": [0, 2000, 5000]}]
    attributes = {"multiscales": [{"axes": axes, "datasets": [{"path": level, "coordinateTransformations": steps}]}]}
    group.attrs.update({"ome": attributes} if version == 3 else attributes)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_pixels_size_and_position(tmp_path, opened, version):
    write_ome_zarr(tmp_path / "a.ome.zarr", PIXELS, version)
    experiment = pickle.loads(pickle.dumps(opened(tmp_path / "a.ome.zarr", 5)))
    assert (experiment.microns_per_pixel, experiment.origins) == (pytest.approx(0.1), {0: (5.0, 2.0)})
    np.testing.assert_array_equal(np.concatenate(experiment.load(0).images), PIXELS)


def test_each_image_of_a_zarr_plate_is_a_field(tmp_path, opened):
    plate = zarr.open_group(tmp_path / "plate.zarr", mode="w")
    plate.create_group("A").create_group("1", attributes={"ome": {"well": {}}})
    for fov in (0, 1):
        write_ome_zarr(tmp_path / f"plate.zarr/A/1/{fov}", PIXELS + fov, 3)
    np.testing.assert_array_equal(opened(tmp_path / "plate.zarr", 5).load(1).images[2][0], PIXELS[2] + 1)
    assert [image.title for image in read_images(tmp_path / "plate.zarr")] == ["A1 0", "A1 1"]
    assert read_images(tmp_path / "plate.zarr/A/1/1")[0].title == "A1 1"


def test_a_zarr_store_cannot_name_the_network_or_the_pickle_codec(tmp_path):
    path = tmp_path / "a.zarr"
    write_ome_zarr(path, PIXELS, 2, level="s3://bucket.invalid/0")
    with pytest.raises(InputError, match="nothing is fetched"):
        read(path)
    write_ome_zarr(path, PIXELS, 2)
    metadata = json.loads((path / "0/.zarray").read_text())
    (path / "0/.zarray").write_text(json.dumps({**metadata, "filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="codec pickle"):
        read(path)


def test_labels_are_read_as_integers(tmp_path):
    tifffile.imwrite(tmp_path / "flat.tif", PIXELS[:1].astype("f4"))
    np.save(tmp_path / "deep.npy", PIXELS + 2**62)
    PIL.Image.fromarray(PIXELS[0].astype("u2") * 200).save(tmp_path / "flat.png")
    for name, expected in [("flat.tif", PIXELS[0]), ("deep.npy", PIXELS + 2**62), ("flat.png", PIXELS[0] * 200)]:
        labels = read_labels(tmp_path / name)
        assert labels.dtype.kind in "iu"
        assert labels.tolist() == expected.tolist()


def test_what_is_no_label_image_is_refused(tmp_path):
    np.save(tmp_path / "pickled.npy", np.array([[{"masks": 1}]]))
    np.save(tmp_path / "fractions.npy", PIXELS / 7)
    tifffile.imwrite(tmp_path / "colour.tif", np.zeros((8, 8, 3), "u1"), photometric="rgb")
    for name, cause in [("pickled.npy", "type object"), ("fractions.npy", "fractions"), ("colour.tif", "colours")]:
        with pytest.raises(InputError, match=cause):
            read_labels(tmp_path / name)
