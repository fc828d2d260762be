import pickle

import dask.array
import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import experiment_from_arrays, find_codebook, open_experiment, recognises
from napari_mfish._io.tables.codebooks import read_codebook, write_codebook


@pytest.fixture
def tiff(tmp_path):
    def write(pixels, name="stack.tif", axes=None, **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        options.setdefault("metadata", {"axes": axes} if axes else {})
        tifffile.imwrite(tmp_path / name, pixels, photometric="minisblack", **options)
        return tmp_path / name

    return write


def rounds(field):
    return "".join(str(bit.round) for bit in field.bits)


@pytest.mark.parametrize("shape", [(48, 64), (1, 48, 64)])
def test_a_spot_keeps_its_row_and_column(tiff, opened, book, shape):
    pixels = np.zeros((6, *shape), "u2")
    pixels[2, ..., 10, 40] = 9
    for experiment in (opened(tiff(pixels), 6), experiment_from_arrays(list(pixels), book(6))):
        assert experiment.shape == (1, 48, 64)
        assert np.argwhere(np.array(experiment.load(0).images)).tolist() == [[2, 0, 10, 40]]


BY_BIT = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]
BY_PLANE = [0, 6, 1, 7, 2, 8, 3, 9, 4, 10, 5, 11]


@pytest.mark.parametrize(
    ("sizes", "stored", "options", "planes", "in_rounds"),
    [
        ((6,), {}, {}, BY_BIT[:6], "012345"),
        ((6,), {"axes": "ZYX", "imagej": True}, {}, BY_BIT[:6], "012345"),
        ((6,), {"axes": "TYX", "imagej": True}, {"colours_per_round": (2,)}, BY_BIT[:6], "001122"),
        ((6,), {"axes": "CYX", "ome": True}, {"colours_per_round": (3, 2, 1)}, BY_BIT[:6], "000112"),
        ((6,), {}, {"bit_order": (5, 4, 3, 2, 1, 0)}, [5, 4, 3, 2, 1, 0], "543210"),
        ((8,), {}, {"bit_order": (1, 2, 3, 4, 5, 7)}, [1, 2, 3, 4, 5, 7], "012345"),
        ((3, 2), {}, {}, BY_BIT[:6], "001122"),
        ((3, 2), {"axes": "TCYX", "imagej": True}, {}, BY_BIT[:6], "001122"),
        ((3, 2), {"axes": "ZCYX", "imagej": True}, {}, BY_BIT[:6], "001122"),
        ((2, 3), {"axes": "CTYX", "ome": True}, {}, [0, 3, 1, 4, 2, 5], "001122"),
        ((2, 3), {}, {"axes": "cr"}, [0, 3, 1, 4, 2, 5], "001122"),
        ((6,), {}, {"axes": "CRYX", "colours_per_round": (2,)}, [0, 3, 1, 4, 2, 5], "001122"),
        ((3, 3), {"axes": "TCYX", "imagej": True}, {}, [0, 1, 3, 4, 6, 7], "001122"),
        ((3, 3), {}, {}, [0, 1, 3, 4, 6, 7], "001122"),
        ((6, 2), {}, {}, BY_BIT, "012345"),
        ((2, 6), {}, {}, BY_PLANE, "012345"),
        ((12,), {}, {}, BY_BIT, "012345"),
        ((12,), {}, {"axes": "ZBYX"}, BY_PLANE, "012345"),
        ((2, 6), {"axes": "ZCYX", "imagej": True}, {}, BY_PLANE, "012345"),
        ((3, 2, 2), {}, {}, BY_BIT, "001122"),
        ((3, 2, 2), {"axes": "TZCYX", "imagej": True}, {}, [0, 2, 1, 3, 4, 6, 5, 7, 8, 10, 9, 11], "001122"),
    ],
)
def test_the_planes_of_a_stack_become_the_right_bits(
    tiff, opened, numbered, corners, sizes, stored, options, planes, in_rounds
):
    field = opened(tiff(numbered(*sizes), **stored), 6, **options).load(0)
    assert (corners(field.images), rounds(field)) == (planes, in_rounds)


def test_what_was_assumed_is_said(tiff, opened, numbered):
    notes = " ".join(opened(tiff(numbered(12)), 6).notes)
    for assumption in ("6 x 2 (bit x z)", "order of the images", "a round of its own", "pixel size"):
        assert assumption in notes


def test_the_bits_may_be_the_last_axis(tmp_path, opened, numbered, corners):
    np.save(tmp_path / "a.npy", np.moveaxis(numbered(5), 0, -1))
    field = opened(tmp_path / "a.npy", 5, axes="YXB").load(0)
    assert (corners(field.images), field.images[0].shape) == ([0, 1, 2, 3, 4], (1, 6, 8))


@pytest.mark.parametrize(
    ("planes", "options", "cause"),
    [
        (15, {}, r"16 bits, but .*stack\.tif has 15 planes"),
        (17, {}, "has 17 planes.* bit order"),
        (16, {"bit_order": (0, 1)}, "give 16 numbers"),
        (16, {"colours_per_round": (3, 3)}, "add up to 6"),
        (16, {"axes": "RCZYX"}, "do not fit.* colours per round"),
    ],
)
def test_a_stack_that_does_not_fit_the_codebook_is_refused(tiff, opened, numbered, planes, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(tiff(numbered(planes)), 16, **options)


def test_pixel_size_and_z_step_come_from_the_metadata(tiff, opened, numbered):
    imagej = {"axes": "ZCYX", "unit": "micron", "spacing": 1.5}
    ome = {"axes": "ZCYX", "PhysicalSizeX": 125, "PhysicalSizeXUnit": "nm", "PhysicalSizeZ": 1.5}
    for stored in ({"imagej": True, "resolution": (8, 8), "metadata": imagej}, {"ome": True, "metadata": ome}):
        field = opened(tiff(numbered(2, 6), **stored), 6).load(0)
        assert (field.microns_per_pixel, field.z_microns) == (0.125, (0, 1.5))
    assert opened(tiff(numbered(6), resolution=(72, 72), resolutionunit="inch"), 6).microns_per_pixel == 1
    assert opened(tiff(numbered(2, 6), ome=True, metadata=ome), 6, microns_per_pixel=0.2).microns_per_pixel == 0.2


def test_channel_names_tell_bits_beads_and_stains(tiff, opened, numbered, corners):
    names = {"axes": "TCYX", "Channel": {"Name": ["DAPI", "Cy5", "beads", "Cy7"]}}
    field = opened(tiff(numbered(2, 4), ome=True, metadata=names), 4).load(0)
    assert (corners(field.images), corners(field.beads.values())) == ([1, 3, 5, 7], [2, 6])
    assert [(stain.name, stain.round) for stain in field.stains] == [("DAPI", 0), ("DAPI", 1)]


def test_the_codebook_tells_the_rounds_and_which_planes_are_its_stains(tiff, opened, numbered, corners, save):
    assert rounds(opened(tiff(numbered(4)), ["r0c0", "r0c1", "r1c0", "r1c1"]).load(0)) == "0011"
    codebook = read_codebook(save("name,a,s,b,c\nX,1,0,1,0\nY,0,0,1,1\nMbp,0,1,0,0\n"))
    assert corners(open_experiment(tiff(numbered(4)), codebook)[0].load(0).images) == [0, 2, 3]


def test_the_series_of_an_ome_tiff_and_an_f_axis_are_fields(tmp_path, tiff, opened, numbered, corners):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for fov in (0, 1):
            place = {"PositionX": [10.0 * fov] * 5, "PositionY": [3.0] * 5}
            file.write(numbered(5, first=5 * fov), metadata={"axes": "CYX", "Plane": place})
    series = opened(tmp_path / "a.ome.tif", 5)
    assert series.origins == {0: (0, 3), 1: (10, 3)}
    for experiment in (series, opened(tiff(numbered(2, 5)), 5, axes="FBYX")):
        assert corners(experiment.load(1).images) == [5, 6, 7, 8, 9]


def test_an_ome_tiff_in_several_files_is_one_stack(tmp_path, opened, numbered, corners):
    parts = "".join(
        f'<TiffData FirstT="{t}" PlaneCount="2"><UUID FileName="{t}.ome.tif">urn:uuid:{t}</UUID></TiffData>'
        for t in range(3)
    )
    sizes = 'SizeX="8" SizeY="6" SizeC="2" SizeZ="1" SizeT="3"'
    image = f'<Image><Pixels DimensionOrder="XYCZT" Type="uint16" {sizes}>{parts}</Pixels></Image>'
    for t in range(3):
        xml = f'<?xml version="1.0"?><OME xmlns="urn:ome" UUID="urn:uuid:{t}">{image}</OME>'
        tifffile.imwrite(tmp_path / f"{t}.ome.tif", numbered(2, first=2 * t), description=xml, metadata=None)
    for given in (tmp_path, tmp_path / "1.ome.tif"):
        experiment = opened(given, 6)
        assert (corners(experiment.load(0).images), rounds(experiment)) == ([0, 1, 2, 3, 4, 5], "001122")
        assert len(experiment.files(0)) == 3
    (tmp_path / "2.ome.tif").unlink()
    with pytest.raises(InputError, match="lacks some of the planes"):
        opened(tmp_path / "1.ome.tif", 6)


def test_a_folder_of_bits_is_in_natural_order_without_system_files(tmp_path, tiff, opened, numbered, corners, save):
    for bit in range(12):
        tiff(numbered(first=bit), f"Round {bit + 1}.TIF")
    for name in ("._Round 1.TIF", "Thumbs.db", ".DS_Store", "notes.txt"):
        save(b"\0\1", name)
    tiff(numbered(first=99), "DAPI.tif")
    field = opened(tmp_path, 12).load(0)
    assert corners(field.images) == list(range(12))
    assert [(stain.name, stain.round) for stain in field.stains] == [("DAPI", 0)]


def test_sixteen_bits_in_uneven_rounds(tmp_path, tiff, opened, numbered, corners):
    counts = (3, 3, 3, 3, 2, 2)
    for index, count in enumerate(counts):
        tiff(numbered(count, first=sum(counts[:index])), f"files/hyb_{index + 7}.tif")
    field = opened(tmp_path / "files", 16).load(0)
    assert (corners(field.images), rounds(field)) == (list(range(16)), "0001112223334455")
    field = opened(tiff(numbered(6, 3), axes="TCYX"), 16, colours_per_round=counts).load(0)
    assert (corners(field.images), rounds(field)) == ([*range(14), 15, 16], "0001112223334455")


@pytest.mark.parametrize(
    ("name", "sizes", "planes", "in_rounds"),
    [
        ("c{c}_r{r}.tif", (), [0, 1, 2, 3, 4, 5], "001122"),
        ("cycle{r}/ch{c}.tif", (), [0, 1, 2, 3, 4, 5], "001122"),
        ("RS{reverse}.tif", (), [5, 4, 3, 2, 1, 0], "012345"),
        ("bit{bit}.tif", (2,), [0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6], "012345"),
    ],
)
def test_file_names_tell_rounds_colours_and_bits(
    tmp_path, tiff, opened, numbered, corners, name, sizes, planes, in_rounds
):
    for bit in range(6):
        tiff(numbered(*sizes, first=bit), name.format(r=bit // 2, c=bit % 2, bit=bit, reverse=5 - bit))
    field = opened(tmp_path, 6).load(0)
    assert (corners(field.images), rounds(field)) == (planes, in_rounds)


def test_file_names_tell_fields_planes_and_beads(tmp_path, tiff, opened, numbered, corners):
    for fov, round_, z in np.ndindex(2, 2, 2):
        tiff(numbered(first=100 * fov + 10 * round_ + z), f"fov{fov + 1}_z{z}_round{round_}.tif")
        tiff(numbered(first=50 + round_), f"fov{fov + 1}_beads_round{round_}.tif")
    experiment = opened(tmp_path, 2)
    field = experiment.load(2)
    assert (corners(field.images), corners(field.beads.values())) == ([100, 101, 110, 111], [50, 51])
    assert experiment.origins[2][0] > 8


def test_a_folder_of_whole_stacks_is_a_folder_of_fields(tmp_path, tiff, opened, numbered, corners, save):
    for fov in range(2):
        tiff(numbered(6, first=10 * fov), f"tissue_{fov}.tif")
    save("5,7\n8,9\n", "stage.csv")
    field = opened(tmp_path, 6).load(1)
    assert (corners(field.images), field.origin) == ([10, 11, 12, 13, 14, 15], (8, 9))


def test_images_of_two_sizes_are_refused(book):
    with pytest.raises(InputError, match="b is 5 x 4 pixels, but a is 4 x 5"):
        experiment_from_arrays([np.zeros((5, 4)), np.zeros((4, 5))], book(2), names=["a", "b"])


def test_arrays_keep_their_order_stay_unchanged_and_can_be_pickled(book, numbered, corners):
    arrays = [numbered(2), dask.array.from_array(numbered(2, first=2)), numbered(first=9), numbered(2, first=4)]
    settings = InputSettings(bit_order=(2, 0, 1))
    experiment = experiment_from_arrays(arrays, book(3), settings, names=["z", "y", "nuclei", "x"])
    experiment.load(0).images[1][0][:] = 77
    field = pickle.loads(pickle.dumps(experiment)).load(0)
    assert (corners(field.images), corners([field.stains[0].volume])) == ([4, 5, 0, 1, 2, 3], [9, 9])
    assert corners(experiment_from_arrays([numbered(3)], book(3)).load(0).images) == [0, 1, 2]


def test_only_our_inputs_are_recognised(tmp_path, tiff, numbered, book, save):
    stack = tiff(numbered(6))
    photograph = tiff(numbered(), "photograph.tif")
    others = [save("x,y\n1,2\n"), save("{}", "a.json"), save("no", "b.tif"), tmp_path / "nothing", "a\0", photograph]
    assert not any(map(recognises, [*others, stack, tmp_path]))
    write_codebook(book(6), tmp_path / "panel.csv")
    assert find_codebook(stack) == tmp_path / "panel.csv"
    assert recognises(stack)
    assert not any(map(recognises, others))


def test_without_one_clear_codebook_the_user_is_asked(tmp_path, tiff, numbered, book):
    stack = tiff(numbered(6))
    with pytest.raises(InputError, match="No codebook was given"):
        open_experiment(stack)
    for bits in (5, 6):
        write_codebook(book(bits), tmp_path / f"codebook_{bits}.csv")
    assert find_codebook(stack) is None
    with pytest.raises(InputError, match=r"codebook_5\.csv and codebook_6\.csv"):
        open_experiment(stack)


@pytest.mark.parametrize(
    ("name", "cause"), [("missing.tif", "does not exist"), ("a.oir", "kind that cannot"), ("", "only a.oir")]
)
def test_an_input_that_cannot_be_opened_is_named(tmp_path, opened, save, name, cause):
    save("", "a.oir")
    with pytest.raises(InputError, match=cause):
        opened(tmp_path / name, 6)
