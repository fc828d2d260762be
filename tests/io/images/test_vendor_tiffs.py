import struct

import numpy as np
import pytest
import tifffile

from napari_mfish._io.images.formats import is_image, read_own_images
from napari_mfish._io.images.volumes import PlaneStack

HEAP = 8192  # the offset at which the records that a tag points to are appended


def append_heap(path, records):
    path.write_bytes(path.read_bytes().ljust(HEAP, b"\0") + records)


@pytest.mark.parametrize(("calibration", "size"), [("on", 0.34), ("off", 0)])
def test_metaseries_gives_channel_position_and_calibrated_size(tmp_path, numbered, calibration, size):
    stated = [
        ("spatial-calibration-state", "bool", calibration), ("spatial-calibration-x", "float", 0.34),
        ("spatial-calibration-units", "string", "um"), ("stage-position-x", "float", 689.5),
        ("stage-position-y", "float", -23), ("_IllumSetting_", "string", "Cy5"),
    ]  # fmt: skip
    properties = "".join('<prop id="{}" type="{}" value="{}"/>'.format(*each) for each in stated)
    xml = f"<MetaData><PlaneInfo>{properties}</PlaneInfo></MetaData>"
    tifffile.imwrite(tmp_path / "a.tif", numbered(), description=xml, software="MetaSeries", metadata=None)
    [image] = read_own_images(tmp_path / "a.tif")
    assert (image.channel_names, image.origin, image.microns_per_pixel) == (("Cy5",), (689.5, -23), size)


def test_an_stk_file_is_a_z_stack_behind_one_page(tmp_path, numbered):
    path = tmp_path / "a.stk"
    # Whether it is calibrated, the pixel size and its unit; then each plane's z distance and four times.
    settings = (33628, 4, 6, (3, 1, 4, HEAP, 6, HEAP + 8), True)
    planes = (33629, 5, 9, (1, 2, 2460000, 0, 2460000, 0) * 3, True)
    tifffile.imwrite(
        path, numbered(), description="Illumination: Cy5\r\n" * 3, metadata=None, extratags=[settings, planes]
    )
    content = path.read_bytes() + numbered(2, first=1).tobytes()
    for code, kind, count, *_ in (settings, planes):  # MetaMorph counts records, and not numbers
        content = content.replace(struct.pack("<2HI", code, kind, count), struct.pack("<2HI", code, kind, 3))
    path.write_bytes(content)
    append_heap(path, struct.pack("<3I3s", 1, 4, 3, b"um"))

    [image] = read_own_images(path)
    assert is_image(path)
    assert (image.axes, image.microns_per_pixel, image.channel_names) == ("Z", 0.25, ("Cy5",))
    np.testing.assert_array_equal(PlaneStack(image.planes()), numbered(3))


@pytest.mark.parametrize(("axis", "places"), [("M", "OffsetTilePositions"), ("P", "OffsetPositions")])
def test_each_tile_or_position_of_an_lsm_file_is_an_image(tmp_path, numbered, axis, places):
    header = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    stated = {
        "MagicNumber": 67127628, "StructureSize": header.nbytes, "DimensionX": 8, "DimensionY": 6, "DimensionZ": 2,
        "DimensionChannels": 3, "Dimension" + axis: 2, "VoxelSizeX": 2e-7, "VoxelSizeZ": 5e-7, places: HEAP,
        "OffsetChannelColors": HEAP + 52,
    }  # fmt: skip
    for name, value in stated.items():
        header[name] = value
    pixels = numbered(2, 2, 3)
    path = tmp_path / "a.lsm"
    stored = {"photometric": "rgb", "planarconfig": "separate", "metadata": None, "software": False}
    with tifffile.TiffWriter(path) as file:
        for number, page in enumerate(pixels.reshape(4, 3, 6, 8)):
            file.write(page, extratags=[(34412, 1, header.nbytes, header.tobytes(), True)] * (number == 0), **stored)
            file.write(np.zeros((3, 6, 8), "u1"), subfiletype=1, **stored)
    names = b"".join(struct.pack("<I4s", 4, name) for name in (b"Ch1", b"Ch2", b"Ch3"))
    colours = struct.pack("<6I12x", 36 + len(names), 3, 3, 24, 36, 0) + names
    append_heap(path, struct.pack("<I6d", 2, 0, 0, 0, 1e-3, -2e-3, 0) + colours)

    images = read_own_images(path)
    assert is_image(path)
    assert [image.origin for image in images] == [(0, 0), (1000, -2000)]
    image = images[1]
    assert (image.axes, image.channel_names, image.is_rgb) == ("ZC", ("Ch1", "Ch2", "Ch3"), False)
    assert (image.microns_per_pixel, image.z_step) == pytest.approx((0.2, 0.5))
    np.testing.assert_array_equal(PlaneStack(image.planes()), pixels[1].reshape(6, 6, 8))
