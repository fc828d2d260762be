import pickle
import re
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor

import czifile
import liffile
import nd2
import numpy as np
import psutil
import pytest
from pylibCZIrw import czi

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.formats import read_images

from .vendor_files import lif_series, write_lif, write_nd2

HEIGHT = 6
WIDTH = 9  # odd, so that Nikon's rows are padded
POINTS = (("A1", 100.0, 200.0), ("", 110.0, 200.0), ("A1", 100.0, 230.0))
TILE_SCAN = """<Attachment Name="TileScanInfo" {}>
    <Tile PosX="0.001" PosY="0.002"/><Tile PosX="0.003" PosY="0.002"/></Attachment>"""


def noise(*shape, dtype="u2"):
    return np.random.default_rng(shape).integers(0, np.iinfo(dtype).max, shape, dtype)


def whole(plane):
    return plane.read(slice(0, plane.shape[0]), slice(0, plane.shape[1]))


def pixels_of(image):
    planes = np.array([whole(plane) for plane in image.planes()])
    return planes.reshape(*image.sizes, *planes.shape[1:])


def origins(images):
    return np.array([image.origin for image in images])


def write_czi(path, tiles, *, compression=None, scenes="", pixel=0.5e-6):
    """Each tile is its scene, its (x, y), and its pixels along time, colour, z, y, x and the samples."""
    with czi.create_czi(str(path), exist_ok=True, compression_options=compression) as file:
        for scene, corner, pixels in tiles:
            for index in reversed(list(np.ndindex(pixels.shape[:3]))):
                file.write(pixels[index], corner, dict(zip("TCZ", index, strict=True)), scene=scene)
        names = {0: "Cy5", 1: "Cy3"}
        # The name keeps room for the scenes, which this writer cannot describe.
        file.write_metadata("-" * len(scenes), names, scale_x=pixel, scale_y=pixel, scale_z=2e-6)
    if scenes:
        content = path.read_bytes()
        room = re.search(b"<Title>-+</Title>", content)[0]
        described = f"<Dimensions><S>{scenes}</S>".encode().ljust(len(room) + len("<Dimensions>"))
        path.write_bytes(content.replace(room, b"").replace(b"<Dimensions>", described))
    return path


# Nikon


@pytest.mark.parametrize(("loops", "compression"), [("TPZ", 2), ("PZT", 0), ("ZTP", 2)])
def test_nd2_positions_are_fields_in_any_order_of_loops(tmp_path, loops, compression):
    stored = noise(*({"T": 2, "P": 3, "Z": 4}[loop] for loop in loops), HEIGHT, WIDTH, 2)
    path = write_nd2(tmp_path / "a.nd2", stored, loops, points=POINTS, compression=compression)
    images = read_images(path)
    assert [image.title for image in images] == ["A1 (1)", "position 2", "A1 (2)"]
    by_the_package = np.moveaxis(nd2.imread(path), loops.index("P"), 0)
    assert np.array_equal([pixels_of(image) for image in images], by_the_package)
    first = images[0]
    assert first.axes == loops.replace("P", "").replace("T", "R") + "C"
    assert (first.microns_per_pixel, first.z_step, first.channel_names) == (0.25, 0.75, ("A", "C"))


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, (-100, 200)),
        ({"camera": (1.0, 0.0, 0.0, 1.0)}, (100, -200)),
        ({"camera": (0.0, 0.0, 0.0, 0.0)}, (100, -200)),
        ({"camera": (0.6, -0.8, 0.8, 0.6), "stage_signs": (1, 1)}, (220, 40)),
    ],
)
def test_nd2_positions_run_along_the_columns_and_rows(tmp_path, options, expected):
    path = write_nd2(tmp_path / "a.nd2", noise(3, HEIGHT, WIDTH, 2), "P", points=POINTS, **options)
    assert read_images(path)[0].origin == pytest.approx(expected)


@pytest.mark.parametrize(("recorded", "origin"), [(None, (-7, 9)), ((30.0, 40.0), (-30, 40))])
def test_an_nd2_of_one_uncalibrated_plane(tmp_path, recorded, origin):
    stored = noise(HEIGHT, WIDTH, 1)
    [image] = read_images(write_nd2(tmp_path / "a.nd2", stored, names=("DAPI",), recorded=recorded, pixel=0.0))
    assert (image.axes, image.microns_per_pixel, image.z_step, image.channel_names) == ("", 0, 0, ("DAPI",))
    assert image.origin == pytest.approx(origin)
    assert np.array_equal(pixels_of(image), stored[..., 0])


def test_an_nd2_with_lossy_compression_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"a\.nd2 is compressed with loss"):
        read_images(write_nd2(tmp_path / "a.nd2", noise(HEIGHT, WIDTH, 2), compression=1))


def test_the_colours_of_a_compressed_frame_are_decoded_once(tmp_path, monkeypatch):
    planes = read_images(write_nd2(tmp_path / "a.nd2", noise(HEIGHT, WIDTH, 2), compression=0))[0].planes()
    calls = []
    decoder = zlib.decompressobj
    monkeypatch.setattr(zlib, "decompressobj", lambda: calls.append(1) or decoder())
    for plane in planes:
        for row in range(HEIGHT):
            plane.read(slice(row, row + 1), slice(2, 5))
    assert len(calls) == 1


# Zeiss


@pytest.mark.parametrize("compression", [None, "zstd0:", "zstd1:", "zstd1:PreProcess=HiLoByteUnpack"])
def test_czi_tiles_are_fields_with_their_own_pixels_where_they_overlap(tmp_path, compression):
    stored = noise(3, 2, 2, 3, HEIGHT, WIDTH, 1)
    tiles = zip((0, 0, 1), ((-10, 4), (-4, 4), (100, 50)), stored, strict=True)
    images = read_images(write_czi(tmp_path / "a.czi", tiles, compression=compression))
    assert [image.title for image in images] == ["scene 1 tile 1", "scene 1 tile 2", "scene 2"]
    assert np.array_equal([pixels_of(image) for image in images], stored[..., 0])
    assert origins(images) == pytest.approx(np.array([(-5, 2), (-2, 2), (50, 25)]))
    first = images[0]
    assert (first.axes, first.channel_names) == ("RCZ", ("Cy5", "Cy3"))
    assert (first.microns_per_pixel, first.z_step) == pytest.approx((0.5, 2))


@pytest.mark.parametrize(("corner", "second"), [((40, 20), (1020, -1990)), ((0, 0), (1021, -1991))])
def test_czi_scenes_have_their_names_and_lie_on_the_stage(tmp_path, corner, second):
    scenes = """<Scenes>
        <Scene Index="1" Name="P1"><CenterPosition>1021,-1991</CenterPosition><Shape Name="B3"/></Scene>
        <Scene Index="0" Name="P2"><CenterPosition>1000,-2000</CenterPosition></Scene></Scenes>"""
    stored = noise(1, 1, 1, HEIGHT, WIDTH, 1)
    images = read_images(write_czi(tmp_path / "a.czi", [(0, (0, 0), stored), (1, corner, stored)], scenes=scenes))
    assert [image.title for image in images] == ["P2", "B3 P1"]
    assert origins(images) == pytest.approx(np.array([(1000, -2000), second]))


def test_czi_tiles_numbered_anew_in_each_colour_are_matched_by_place_and_unplaced_without_a_scale(tmp_path):
    stored = noise(2, 2, HEIGHT, WIDTH)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        for tile, colour in ((0, 0), (1, 0), (1, 1), (0, 1)):
            file.write(stored[tile, colour], (WIDTH * tile, 0), {"C": colour})
    images = read_images(tmp_path / "a.czi")
    assert np.array_equal([pixels_of(image) for image in images], stored)
    assert [(image.title, image.origin) for image in images] == [("tile 1", None), ("tile 2", None)]


def test_the_pieces_of_a_stitched_czi_are_one_field(tmp_path):
    stored = noise(1, 2, 1, HEIGHT, WIDTH, 1)
    pieces = [(0, (10, 20), stored[..., :5, :].copy()), (0, (15, 20), stored[..., 5:, :].copy())]
    [image] = read_images(write_czi(tmp_path / "a.czi", pieces))
    assert np.array_equal(pixels_of(image), stored.squeeze())
    assert np.array_equal(image.plane(1).read(slice(2, 4), slice(3, 7)), stored.squeeze()[1, 2:4, 3:7])


def test_a_large_plane_that_the_writer_cut_in_equal_pieces_is_one_field(tmp_path):
    stored = np.arange(3200 * 800, dtype="f4").reshape(3200, 800)
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(stored)
    with czifile.CziFile(tmp_path / "a.czi") as file:
        assert len(file.subblock_directory) == 2
    [image] = read_images(tmp_path / "a.czi")
    assert np.array_equal(pixels_of(image), stored)


def test_a_czi_pyramid_is_no_field(tmp_path):
    stored = noise(1, 1, 1, HEIGHT, WIDTH, 1)
    path = write_czi(tmp_path / "a.czi", [(0, (0, 0), stored), (0, (77, 0), stored // 2)])
    entry = b"X\0\0\0" + np.array([77, WIDTH], "<i4").tobytes()
    path.write_bytes(path.read_bytes().replace(entry, b"X\0\0\0" + np.array([0, 2 * WIDTH], "<i4").tobytes()))
    [image] = read_images(path)
    assert np.array_equal(pixels_of(image), stored.squeeze())


# Leica


@pytest.mark.parametrize("axes", ["MTZCYX", "TMCZYX", "MTZYCX"])
def test_lif_tiles_are_fields_in_any_order_of_storage(tmp_path, axes):
    expected = noise(2, 3, 2, 4, HEIGHT, WIDTH)
    stored = expected.transpose(["MTCZYX".index(axis) for axis in axes])
    series = lif_series("Region 1", stored, axes, TILE_SCAN.format(""), dyes=("Leica/Cy5", "Cy3"))
    path = write_lif(tmp_path / "a.lif", series)
    assert np.array_equal(liffile.imread(path), stored)
    images = read_images(path)
    assert np.array_equal([pixels_of(image) for image in images], expected)
    assert [image.title for image in images] == ["Region 1 tile 1", "Region 1 tile 2"]
    assert origins(images) == pytest.approx(np.array([(1000, 2000), (3000, 2000)]))
    first = images[0]
    assert (first.axes, first.channel_names) == ("RCZ", ("Cy5", "Cy3"))
    assert (first.microns_per_pixel, first.z_step) == pytest.approx((0.2, 0.5))


def test_lif_positions_run_along_the_columns_and_rows(tmp_path):
    hardware = """<Attachment Name="HardwareSetting">
        <ATLCameraSettingDefinition StagePosX="0.004" StagePosY="0.005" FlipY="1"/></Attachment>"""
    scan = lif_series("scan", noise(2, HEIGHT, WIDTH), "MYX", TILE_SCAN.format('FlipX="1" SwapXY="1"'))
    single = lif_series("single", noise(HEIGHT, WIDTH), "YX", hardware)
    images = read_images(write_lif(tmp_path / "a.lif", scan, single))
    assert origins(images) == pytest.approx(np.array([(-2000, 1000), (-2000, 3000), (4000, -5000)]))


def test_every_lif_series_is_given_but_previews_and_copies(tmp_path):
    names = ["Preview001", "B/2/R1", "B/2/R1_Merged", "B/2/R1_ICC_Merged", "B/3/R1_Merged", "cycle", "cycle"]
    series = [lif_series(name, np.full((HEIGHT, WIDTH), at, "u1"), "YX") for at, name in enumerate(names)]
    images = read_images(write_lif(tmp_path / "a.lif", *series, lif_series("graph", noise(WIDTH), "T")))
    found = {image.title: pixels_of(image)[0, 0] for image in images}
    assert found == {"B/2/R1": 1, "B/3/R1_Merged": 4, "cycle (1)": 5, "cycle (2)": 6}


def camera(*channels):
    listed = "".join(f'<WideFieldChannelInfo UserDefName="{name}" FluoCubeName="{cube}"/>' for name, cube in channels)
    return f"""<ATLCameraSettingDefinition>
        <WideFieldChannelConfigurator>{listed}</WideFieldChannelConfigurator></ATLCameraSettingDefinition>"""


def confocal(*active):
    bands = '<MultiBand Channel="1" DyeName="Leica/DAPI"/><MultiBand Channel="2" DyeName="Leica/Cy5"/>'
    detectors = "".join(f'<Detector Channel="{at}" IsActive="{int(at in active)}"/>' for at in (1, 2))
    return f"""<ATLConfocalSettingDefinition>
        <Spectro>{bands}</Spectro><DetectorList>{detectors}</DetectorList></ATLConfocalSettingDefinition>"""


@pytest.mark.parametrize(
    ("setting", "names"),
    [
        (camera(("G", "Y3"), ("T", "Y5")), ("G", "T")),
        (camera(("", "Y3"), ("", "Y5")), ("Y3", "Y5")),
        (camera(("", "QUAD"), ("", "QUAD")), ()),
        (confocal(1, 2), ("DAPI", "Cy5")),
        (
            f"{confocal(1, 2)}<LDM_Block_Sequential_List>{confocal(2)}{confocal(1)}</LDM_Block_Sequential_List>",
            ("Cy5", "DAPI"),
        ),
    ],
    ids=["named", "cubes", "one cube", "confocal", "sequence"],
)
def test_lif_channels_are_named_from_the_hardware(tmp_path, setting, names):
    series = lif_series(
        "a", noise(2, HEIGHT, WIDTH), "CYX", f'<Attachment Name="HardwareSetting">{setting}</Attachment>'
    )
    assert read_images(write_lif(tmp_path / "a.lif", series))[0].channel_names == names


# All three


def two_fields(path, stored, *, compressed=False, stopped=False):
    """`stored` lies along field, z, y, x and the samples. An acquisition that `stopped` lacks its last plane."""
    is_rgb = stored.shape[-1] == 3
    if path.suffix == ".nd2":
        options = {"compression": 0 if compressed else 2, "frames": 3 if stopped else None}
        return write_nd2(path, stored, "PZ", names=("camera",), points=POINTS[:2], **options)
    if path.suffix == ".czi":
        tiles = [(0, (0, 0), stored[0][None, None]), (0, (5, 0), stored[1, : 1 if stopped else None][None, None])]
        return write_czi(path, tiles, compression="zstd1:" if compressed else None)
    pixels, axes = (stored, "MZYXS") if is_rgb else (stored[..., 0], "MZYX")
    return write_lif(path, lif_series("scan", pixels, axes, kept=-stored[0, 0].nbytes if stopped else None))


@pytest.fixture(params=["a.nd2", "a.czi", "a.lif"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("compressed", [False, True])
def test_a_picture_has_red_first_and_its_planes_travel_and_hold_no_file(path, compressed):
    stored = noise(2, 2, HEIGHT, WIDTH, 3, dtype="u1")
    image = read_images(two_fields(path, stored, compressed=compressed))[1]
    assert (image.axes, image.sizes, image.is_rgb, image.channel_names) == ("ZC", (2, 3), True, ())
    expected = np.moveaxis(stored[1, ..., ::-1], -1, 1).reshape(-1, HEIGHT, WIDTH)
    planes = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(image)).planes()))
    with ThreadPoolExecutor(4) as pool:
        for columns in (slice(0, WIDTH), slice(3, 4), slice(WIDTH - 2, WIDTH)):
            parts = pool.map(lambda plane, columns=columns: plane.read(slice(1, 5), columns).copy(), planes)
            assert np.array_equal(list(parts), expected[:, 1:5, columns])
    assert str(path) not in [file.path for file in psutil.Process().open_files()]


def test_a_file_is_parsed_again_only_once_it_has_changed(path):
    first = read_images(two_fields(path, noise(2, 2, HEIGHT, WIDTH, 1), compressed=True))[0]
    planes = first.planes()
    whole(planes[0])
    assert read_images(path)[0] is first
    changed = noise(2, 3, HEIGHT, WIDTH, 1)
    assert np.array_equal(pixels_of(read_images(two_fields(path, changed, compressed=True))[0]), changed[0, ..., 0])


def test_an_acquisition_that_stopped_fails_only_its_last_field(path):
    stored = noise(2, 2, HEIGHT, WIDTH, 1)
    first, last = read_images(two_fields(path, stored, stopped=True))
    assert np.array_equal(pixels_of(first), stored[0, ..., 0])
    with pytest.raises(InputError, match=f"{path.name} lacks some planes of '{last.title}'"):
        last.planes()


@pytest.mark.parametrize("kept", [0, 0.001, 0.1, 0.3, 0.6, 0.9, 0.98])
def test_a_truncated_file_is_named(path, kept):
    content = two_fields(path, noise(2, 2, 40, 50, 1)).read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(InputError, match=f"{path.name}.* truncated"):
        read_images(path)


def test_a_missing_package_is_named(path, monkeypatch):
    package = {".nd2": "nd2", ".czi": "czifile", ".lif": "liffile"}[path.suffix]
    path.touch()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"{path.name} needs .*pip install {package}.*napari-mfish\[all\]"):
        read_images(path)
