import itertools
import json
import os
import struct

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.formats import read_frames, read_images, read_own_images

SUMMARY = {
    "MicroManagerVersion": "2.0.1", "Prefix": "run", "Positions": 3, "Frames": 1, "Slices": 2, "Channels": 2,
    "ChNames": ["DAPI", "Cy5"], "z-step_um": -0.5,
}  # fmt: skip
# As (position, frame, slice, channel), in the order of their acquisition.
PLANES = list(itertools.product(range(3), range(1), range(2), range(2)))


def value(position, frame, z, channel):
    return 1000 * position + 100 * frame + 10 * z + channel


def write_stack(path, planes, summary=SUMMARY, tags=lambda position: {}, unused_entries=0):
    """An image stack file of 6 x 8 planes, each filled with its `value`. The index of planes is at the front."""
    text = json.dumps(summary).encode()
    entries = len(planes) + unused_entries
    start = 40 + len(text) + 8 + 20 * entries
    index = struct.pack("<2I", 3453623, entries)
    pages = b""
    for plane in planes:
        position, frame, z, channel = plane
        offset = start + len(pages)
        pixels = offset + 162
        own_tags = json.dumps({"PositionIndex": position, **tags(position)}).encode() + b"\0"
        imagej = b"ImageJ=1.51\nunit=um\n\0"
        end = pixels + 104 + len(own_tags) + len(imagej)
        directory = [
            (256, 4, 1, 8), (257, 4, 1, 6), (258, 3, 1, 16), (259, 3, 1, 1), (262, 3, 1, 1),
            (270, 2, len(imagej), end - len(imagej)), (273, 4, 1, pixels), (278, 4, 1, 6), (279, 4, 1, 96),
            (282, 5, 1, pixels + 96), (283, 5, 1, pixels + 96), (296, 3, 1, 3), (51123, 2, len(own_tags), pixels + 104),
        ]  # fmt: skip
        index += struct.pack("<5I", channel, z, frame, position, offset)
        pages += struct.pack("<H", 13) + b"".join(struct.pack("<2H2I", *entry) for entry in directory)
        pages += struct.pack("<I48H", 0 if plane == planes[-1] else end, *[value(*plane)] * 48)
        pages += struct.pack("<2I", 40_000, 1) + own_tags + imagej
    header = struct.pack("<2sH3I16x2I", b"II", 42, start, 54773648, 40 + len(text), 2355492, len(text))
    path.write_bytes(header + text + index + bytes(20 * unused_entries) + pages)
    return path


def values(image):
    return [int(plane.read(slice(5, 6), slice(0, 8))[0, 7]) for plane in image.planes()]


def of_position(position):
    return [value(*plane) for plane in PLANES if plane[0] == position]


@pytest.mark.parametrize(
    ("planes_by_file", "begun"),
    [
        ({"_Pos0": 4, "_Pos1": 4, "_Pos2": 4}, [[0], [1], [2]]),
        ({"_A_1": 4, "_A_2": 3, "_A_2_1": 1, "_A_3": 4}, [[0], [1], [], [2]]),
        ({"_Pos0": 1, "_Pos0_1": 2, "_Pos0_2": 1, "_Pos1": 4, "_Pos2": 4}, [[0], [], [], [1], [2]]),
        ({"": 12}, [[0, 1, 2]]),
        ({"": 5, "_1": 2, "_2": 5}, [[0, 1], [], [2]]),
        ({"": 4, "_1": 8}, [[0], [1, 2]]),
    ],
    ids=str,
)
def test_each_position_is_an_image_of_the_file_in_which_it_begins(tmp_path, planes_by_file, begun):
    remaining = iter(PLANES)
    held = {
        tmp_path / f"run_MMStack{name}.ome.tif": list(itertools.islice(remaining, count))
        for name, count in planes_by_file.items()
    }
    for path, planes in held.items():
        write_stack(path, planes, unused_entries=2)
    for path, positions in zip(held, begun, strict=True):
        assert [values(image) for image in read_own_images(path)] == [of_position(each) for each in positions]
        images = read_images(path)
        assert [values(image) for image in images] == [of_position(each) for each in range(3)]
        for position, image in enumerate(images):
            assert (image.axes, image.sizes, image.title) == ("ZC", (2, 2), f"Pos{position}")
            assert image.files == tuple(file for file in held if any(plane[0] == position for plane in held[file]))


def test_a_whole_position_opens_no_other_file(tmp_path):
    path = write_stack(tmp_path / "run_MMStack_Pos1.ome.tif", PLANES[4:8])
    (tmp_path / "run_MMStack_Pos0.ome.tif").write_bytes(path.read_bytes()[:12])
    assert [values(image) for image in read_own_images(path)] == [of_position(1)]


@pytest.mark.parametrize(
    ("summary", "tags"),
    [
        (
            {
                "PixelSize_um": 0.108,
                "InitialPositionList": [
                    {"Label": f"B{at}", "DeviceCoordinatesUm": {"Z": [9], "XY": [10 * at, -5]}} for at in range(3)
                ],
            },
            lambda position: {},
        ),
        (
            {
                "PixelSize_um": 0,
                "StagePositions": [
                    {
                        "Label": f"B{at}",
                        "DefaultXYStage": "XY",
                        "DevicePositions": [
                            {"Device": "Galvo", "Position_um": [1, 1]},
                            {"Device": "XY", "Position_um": [10 * at, -5]},
                        ],
                    }
                    for at in range(3)
                ],
            },
            lambda position: {"PixelSizeUm": 0.108},
        ),
        ({}, lambda at: {"PixelSizeUm": "0.108", "PositionName": f"B{at}", "XPositionUm": 10 * at, "YPositionUm": -5}),
    ],
    ids=["1.4", "2.0", "planes"],
)
def test_positions_have_their_labels_places_channels_and_sizes(tmp_path, summary, tags):
    image = read_images(write_stack(tmp_path / "run_MMStack.ome.tif", PLANES, SUMMARY | summary, tags))[2]
    assert (image.title, image.origin, image.channel_names) == ("B2", (20, -5), ("DAPI", "Cy5"))
    assert (image.microns_per_pixel, image.z_step) == (0.108, 0.5)


def test_a_pixel_size_of_zero_is_unknown_and_the_resolution_is_per_centimetre(tmp_path):
    path = write_stack(tmp_path / "run_MMStack.ome.tif", PLANES, SUMMARY | {"PixelSize_um": 0})
    assert read_images(path)[0].microns_per_pixel == 0
    assert read_frames(path).microns_per_pixel == 0.25


def test_slices_and_channels_follow_the_index_and_a_stopped_run_has_its_whole_frames(tmp_path):
    planes = list(itertools.product(range(1), range(2), range(2), range(2)))
    summary = SUMMARY | {"Frames": 5, "SlicesFirst": False}
    [image] = read_images(write_stack(tmp_path / "renamed.tif", planes[::-1], summary))
    assert (image.axes, values(image)) == ("RCZ", [0, 10, 1, 11, 100, 110, 101, 111])


@pytest.mark.parametrize(
    ("lost", "given", "cause"),
    [("_2", "", "channel 2, slice 2, frame 1"), ("_1", "_2", r"Pos0_1\.ome\.tif"), ("", "_1", "channel 1, slice 1")],
)
def test_a_position_without_one_of_its_files_is_refused(tmp_path, lost, given, cause):
    for name, planes in {"": PLANES[:1], "_1": PLANES[1:3], "_2": PLANES[3:4]}.items():
        if name != lost:
            write_stack(tmp_path / f"run_MMStack_Pos0{name}.ome.tif", planes)
    with pytest.raises(InputError, match=cause):
        read_own_images(tmp_path / f"run_MMStack_Pos0{given}.ome.tif")


@pytest.mark.parametrize("cut", [60, 200, 400, 900])
def test_a_truncated_stack_is_refused(tmp_path, cut):
    path = write_stack(tmp_path / "run_MMStack.ome.tif", PLANES)
    os.truncate(path, path.stat().st_size - cut)
    with pytest.raises(InputError, match="truncated"):
        read_images(path)


@pytest.mark.parametrize("version", ["1.4", "2.0", "tag"])
def test_a_separate_image_file_tells_its_channel_and_position(tmp_path, version):
    tags = {"ChannelIndex": 1, "PositionName": "B2", "PixelSizeUm": 0.108, "XPositionUm": 20, "YPositionUm": -5}
    if version == "2.0":
        (tmp_path / "metadata.txt").write_text('{\n"Summary": ' + json.dumps(SUMMARY) + ',\n"Coords-')
    else:
        tags["Channel"] = "Cy5"
    if version == "tag":
        options = {"extratags": [(51123, "s", 0, json.dumps(tags), True)], "metadata": None}
    else:
        options = {"imagej": True, "metadata": {"Info": json.dumps(tags)}}
    tifffile.imwrite(tmp_path / "img.tif", np.zeros((6, 8), "u2"), **options)
    [image] = read_own_images(tmp_path / "img.tif")
    assert (image.title, image.origin, image.channel_names) == ("B2", (20, -5), ("Cy5",))
    assert image.microns_per_pixel == 0.108


def test_ndtiff_gives_each_position_by_its_index(tmp_path):
    summary = json.dumps({"PixelSize_um": 0.2}).encode()
    header = struct.pack("<2sH6I", b"II", 42, 0, 483729, 3, 3, 2355492, len(summary)) + summary
    contents = {"run_NDTiffStack.tif": header, "run_NDTiffStack_1.tif": header}
    index = b""
    for number, plane in enumerate(PLANES):
        position, _, z, channel = plane
        name = list(contents)[number > 5]
        axes = json.dumps({"channel": ["DAPI", "Cy5"][channel], "z": z - 1, "position": f"B{position}"}).encode()
        tags = json.dumps({"XPosition_um_Intended": position, "YPosition_um_Intended": 7}).encode()
        start = len(contents[name])
        index += b"".join(struct.pack("<I", len(text)) + text for text in (axes, name.encode()))
        index += struct.pack("<8I", start, 8, 6, 1, 0, start + 96, len(tags), 0)
        contents[name] += struct.pack("<48H", *[value(*plane)] * 48) + tags
    for name, content in {**contents, "NDTiff.index": index}.items():
        (tmp_path / name).write_bytes(content)
    first, second = (tmp_path / name for name in contents)

    assert [[image.title for image in read_own_images(path)] for path in (first, second)] == [["B0", "B1"], ["B2"]]
    images = read_images(second)
    assert [values(image) for image in images] == [of_position(each) for each in range(3)]
    image = images[1]
    assert (image.axes, image.channel_names, image.files) == ("ZC", ("DAPI", "Cy5"), (first, second))
    assert (image.origin, image.microns_per_pixel) == ((1, 7), 0.2)
    second.unlink()
    with pytest.raises(InputError, match=r"NDTiffStack_1\.tif"):
        read_own_images(first)
