import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.images.formats import read_images, read_own_images


def image_xml(name, blocks, sizes, inner=""):
    """`blocks` has the file's stem and the attributes of each TiffData, and `sizes` the channels, slices and times."""
    data = "".join(
        f'<TiffData {place}><UUID FileName="{stem}.ome.tif">urn:uuid:{stem}</UUID></TiffData>' for stem, place in blocks
    )
    shape = 'SizeX="8" SizeY="6" SizeC="{}" SizeZ="{}" SizeT="{}"'.format(*sizes)
    return f'<Image Name="{name}"><Pixels DimensionOrder="XYCZT" Type="uint16" {shape}>{inner}{data}</Pixels></Image>'


def write(folder, stem, pixels, body, uuid=None, **options):
    own = "" if uuid == "" else f' UUID="urn:uuid:{uuid or stem}"'
    xml = f'<?xml version="1.0"?><OME xmlns="urn:ome"{own}>{body}</OME>'
    path = folder / f"{stem}.ome.tif"
    tifffile.imwrite(path, pixels, description=xml, metadata=None, photometric="minisblack", **options)
    return path


def values(images):
    return [[int(plane.read(slice(0, 1), slice(0, 8))[0, 0]) for plane in image.planes()] for image in images]


@pytest.fixture
def by_channel(tmp_path, numbered):
    """Writes one image of three channels, each in a file of two slices."""

    def make(uuid=None):
        channels = "".join(f'<Channel Name="{name}"/>' for name in "ACG")
        blocks = [(f"c{at}", f'FirstC="{at}" FirstZ="{z}" IFD="{z}"') for at in range(3) for z in range(2)]
        body = image_xml("tile", blocks, (3, 2, 1), channels)
        return [write(tmp_path, f"c{at}", numbered(2, first=10 * at), body, uuid) for at in range(3)]

    return make


@pytest.mark.parametrize("options", [{}, {"compression": "zlib"}])
def test_a_file_for_each_position_gives_each_from_its_own_file(tmp_path, numbered, options):
    body = "".join(
        image_xml(f"B{at}", [(f"p{at}", 'PlaneCount="2"')], (2, 1, 1), f'<Plane PositionX="{at}" PositionY="5"/>')
        for at in range(4)
    )
    paths = {at: write(tmp_path, f"p{at}", numbered(2, first=10 * at), body, **options) for at in (0, 2, 3)}
    images = read_images(paths[2])
    assert values(images) == [[0, 1], [20, 21], [30, 31]]
    described = [(image.title, image.origin, image.files) for image in images]
    assert described == [(f"B{at}", (at, 5), (path,)) for at, path in paths.items()]

    paths[0].write_bytes(b"never opened")
    [own] = read_own_images(paths[2].rename(tmp_path / "renamed.tif"))
    assert (values([own]), own.title, own.files) == ([[20, 21]], "B2", (tmp_path / "renamed.tif",))


@pytest.mark.parametrize("uuid", [None, "", "c0"], ids=["own UUID", "no UUID", "the first file's UUID"])
def test_an_image_in_several_files_belongs_to_the_first(by_channel, uuid):
    paths = by_channel(uuid)
    whole = [[0, 10, 20, 1, 11, 21]]
    assert [values(read_own_images(path)) for path in paths] == [whole, [], []]
    assert values(read_images(paths[1])) == whole
    assert read_own_images(paths[0])[0].files == tuple(paths)


@pytest.mark.parametrize("names", [("x", "y", "z"), ("c1", "c2", "c3")], ids=["renamed", "renumbered"])
def test_files_that_were_all_renamed_give_their_own_planes(by_channel, names):
    pairs = list(zip(by_channel(), names, strict=True))
    paths = [path.rename(path.with_name(f"{name}.ome.tif")) for path, name in pairs[::-1]][::-1]
    for at, path in enumerate(paths):
        for [image] in (read_images(path), read_own_images(path)):
            assert (values([image]), image.axes) == ([[10 * at, 10 * at + 1]], "Z")
            assert (image.channel_names, image.files) == (("ACG"[at],), (path,))


@pytest.mark.parametrize(("lost", "given"), [(2, 0), (0, 1)])
def test_a_missing_part_is_named(by_channel, lost, given):
    paths = by_channel()
    paths[lost].unlink()
    with pytest.raises(InputError, match=rf"lacks some of the planes.*c{lost}\.ome\.tif"):
        read_own_images(paths[given])


def test_half_of_a_z_stack_is_refused(tmp_path, numbered):
    body = image_xml("deep", [("top", 'PlaneCount="2"'), ("rest", 'FirstZ="2" PlaneCount="2"')], (1, 4, 1))
    with pytest.raises(InputError, match=r"rest\.ome\.tif"):
        read_images(write(tmp_path, "top", numbered(2), body))


def test_files_that_point_to_shared_metadata_are_parts_of_its_images(tmp_path, numbered):
    body = image_xml("tile", [(f"c{at}", f'FirstC="{at}" IFD="0"') for at in range(2)], (2, 1, 1))
    (tmp_path / "all.companion.ome").write_text(f'<OME xmlns="urn:ome" UUID="urn:uuid:all">{body}</OME>')
    pointer = '<BinaryOnly MetadataFile="all.companion.ome" UUID="urn:uuid:all"/>'
    paths = [write(tmp_path, f"c{at}", numbered(first=at), pointer) for at in range(2)]
    assert [values(read_own_images(path)) for path in paths] == [[[0, 1]], []]
    (tmp_path / "all.companion.ome").unlink()
    assert [values(read_own_images(path)) for path in paths] == [[[0]], [[1]]]


@pytest.mark.parametrize("ome", [True, False])
def test_a_file_of_many_series_is_parsed_once_until_it_changes(tmp_path, numbered, ome):
    def write_series(count):
        with tifffile.TiffWriter(tmp_path / "a.tif", ome=ome) as file:
            for fov in range(count):
                file.write(numbered(8, first=fov), metadata={"axes": "CYX", "Name": f"tile {fov}"})
        return read_own_images(tmp_path / "a.tif")

    images = write_series(9)
    assert values(images) == [list(range(fov, fov + 8)) for fov in range(9)]
    assert images[3].title == ("tile 3" if ome else "")
    assert read_own_images(tmp_path / "a.tif")[3] is images[3]
    assert len(write_series(10)) == 10


@pytest.mark.parametrize(
    ("shape", "options", "expected"),
    [
        ((6, 8, 3), {"photometric": "rgb"}, ((3,), True)),
        ((2, 6, 8, 3), {"photometric": "rgb", "ome": True}, ((2, 3), True)),
        (
            (3, 6, 8),
            {"photometric": "rgb", "planarconfig": "separate", "software": "ZEN", "metadata": None},
            ((3,), True),
        ),
        ((3, 6, 8), {"photometric": "rgb", "planarconfig": "separate"}, ((3,), False)),
        ((4, 6, 8), {"photometric": "rgb", "planarconfig": "separate", "ome": True}, ((4,), False)),
        ((6, 8, 4), {"photometric": "rgb"}, ((4,), False)),
        ((6, 8, 3), {"photometric": "minisblack", "planarconfig": "contig"}, ((3,), False)),
        ((6, 8), {"photometric": "palette", "colormap": np.zeros((3, 256), "u2")}, ((), False)),
    ],
)
def test_only_a_picture_is_red_green_and_blue(tmp_path, shape, options, expected):
    tifffile.imwrite(tmp_path / "a.tif", np.full(shape, 7, "u1"), **options)
    [image] = read_images(tmp_path / "a.tif")
    assert (image.sizes, image.is_rgb) == expected
    assert set(values([image])[0]) == {7}


def test_an_opaque_alpha_is_dropped(tmp_path):
    pictures = np.array([[1, 2, 3, 255], [4, 5, 6, 255]], "u1")[:, None, None] * np.ones((6, 8, 1), "u1")
    tifffile.imwrite(tmp_path / "a.tif", pictures, photometric="rgb")
    [image] = read_images(tmp_path / "a.tif")
    assert (image.sizes, image.is_rgb, values([image])) == ((2, 3), True, [[1, 2, 3, 4, 5, 6]])


def test_a_channel_without_a_name_is_called_after_its_dye_or_wavelength(tmp_path, numbered):
    stated = ['Name="A" Fluor="Cy3"', 'Fluor="Cy5"', 'EmissionWavelength="519.6"', 'ExcitationWavelength="405"', ""]
    body = image_xml("", [("a", "")], (5, 1, 1), "".join(f"<Channel {each}/>" for each in stated))
    assert read_images(write(tmp_path, "a", numbered(5), body))[0].channel_names == ("A", "Cy5", "520 nm", "405 nm", "")


@pytest.mark.parametrize(
    ("x", "unit", "origin"),
    [(2, "mm", (2000, 0)), (-900, "reference frame", (-900, 0)), (0.03, "reference frame", None), (5, "pixel", None)],
)
def test_a_stage_position_is_used_only_where_its_unit_is_clear(tmp_path, numbered, x, unit, origin):
    plane = f'<Plane PositionX="{x}" PositionXUnit="{unit}" PositionY="0" PositionYUnit="{unit}"/>'
    path = write(tmp_path, "a", numbered(), image_xml("", [("a", "")], (1, 1, 1), plane))
    assert read_images(path)[0].origin == origin


@pytest.mark.parametrize(("step", "expected"), [(0, [[0, 1, 2]]), (100, [[0], [1], [2]])])
def test_single_planes_are_one_stack_unless_the_stage_moved(tmp_path, numbered, step, expected):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for at in range(3):
            file.write(numbered(first=at), metadata={"Plane": {"PositionX": [step * at], "PositionY": [0]}})
    assert values(read_images(tmp_path / "a.ome.tif")) == expected
