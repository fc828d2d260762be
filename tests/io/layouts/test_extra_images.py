"""Which of a field's images hold the bits: by their names, by their looks, or as the user says."""

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import open_experiment
from napari_mfish._io.tables.codebooks import read_codebook

DYES = ["FAM", "Y3", "Y5", "TXR"]
COLOURS = [3, 2, 0, 1]  # of those dyes


@pytest.fixture
def scene(scene_of):
    return scene_of()


@pytest.fixture
def read(tmp_path, scene):
    return lambda **options: open_experiment(tmp_path, scene.codebook, InputSettings(**options))[0]


@pytest.fixture
def rounds(tmp_path, scene, write):
    """Saves a file for each round. A digit is that colour of the code's next round, and a letter something else."""
    kinds = {"n": "nuclei", "b": "beads", "a": "anchor", "g": "gene"}

    def save(*contents, names=()):
        of_code = 0
        for index, content in enumerate(contents):
            planes = [
                scene.bit(0, of_code, int(kind)) if kind.isdigit() else scene.extra(kinds[kind], 0, of_code, 0, place)
                for place, kind in enumerate(content)
            ]
            write(tmp_path / f"cycle{index + 1}.tif", planes, "CYX", names[index] if names else ())
            of_code += any(map(str.isdigit, content))

    return save


@pytest.mark.parametrize(
    ("contents", "stains"),
    [
        (["01n23"] * 4, 4),
        (["b0123"] * 4, 4),
        (["0a123"] * 4, 4),
        (["012g3"] * 4, 4),
        (["0n123", *["0123"] * 3], 1),
        (["aaaa", *["0123"] * 4], 4),
        ([*["n0123"] * 4, "ngggg"], 9),
    ],
)
def test_unnamed_stains_anchors_and_other_rounds_are_no_bits(rounds, read, scene, contents, stains):
    rounds(*contents)
    experiment = read()
    scene.check(experiment, fields=1)
    assert len(experiment.load(0).stains) == stains
    assert len({bit.colour for bit in experiment.bits}) == 4
    assert any(note.startswith("Taken for stains") for note in experiment.notes)


def test_a_stray_plane_in_a_stack_is_found_where_it_lies(tmp_path, write, read, scene):
    planes = [scene.bit(0, *divmod(bit, 4)) for bit in range(16)]
    write(tmp_path / "stack.tif", [*planes[:3], scene.extra("gene", 0, 0), *planes[3:]])
    scene.check(read(), fields=1)


def test_a_stain_does_not_stand_in_for_a_missing_colour(rounds, read):
    rounds(*["n012"] * 4)
    with pytest.raises(UnclearLayout, match=r"Channel 0 of .* looks like a stain") as refusal:
        read()
    assert len(read(**refusal.value.alternatives[0].options).bits) == 16


def test_rounds_that_could_each_hold_the_code_are_asked_for(rounds, read, scene):
    rounds("gggg", "gggg", "gggg", "gggg", "gggg")
    with pytest.raises(UnclearLayout, match="--rounds 1-4") as refusal:
        read()
    assert {image.role for image in refusal.value.reading.images} == {"undecided"}
    assert read(rounds="5,2-4").bits[0].source == "cycle5.tif, plane 0"


@pytest.mark.parametrize("is_z_outer", [False, True])
def test_the_pages_that_look_alike_are_a_channels_planes(tmp_path, write, read, scene, is_z_outer):
    for round_ in range(4):
        stack = np.array([[scene.bit(0, round_, colour, z) for z in range(4)] for colour in range(4)])
        write(tmp_path / f"{round_}.tif", np.concatenate(stack.swapaxes(0, int(is_z_outer))))
    scene.check(read(), fields=1, planes=4)


def test_a_tinted_export_is_one_channel(tmp_path, read, scene):
    tints = np.array([[0, 1, 0], [1, 0, 0], [1, 0, 1], [1, 0.5, 0]])
    grey = [(scene.bit(0, *divmod(bit, 4)) // 8).clip(0, 255) for bit in range(16)]
    for bit, plane in enumerate(grey):
        tinted = (plane[..., None] * tints[bit % 4]).astype(np.uint8)
        tifffile.imwrite(tmp_path / f"round{bit // 4}_ch{bit % 4}.tif", tinted, photometric="rgb")
    experiment = read()
    assert np.array_equal([volume[0] for volume in experiment.load(0).images], grey)
    assert any("false colour" in note for note in experiment.notes)


def test_channels_named_after_bases_are_those_bases_in_any_order(rounds, read, scene):
    orders = ["2301", "3210", "0123", "2301"]
    rounds(*orders, names=[[f"base{'ACGT'[int(colour)]}" for colour in order] for order in orders])
    experiment = read()
    scene.check(experiment, fields=1)
    assert experiment.bit_order[:8] == (2, 3, 0, 1, 7, 6, 5, 4)
    # A bit order counts the images as they are stored, whatever their names say.
    scene.check(read(bit_order=experiment.bit_order), fields=1)
    assert read(bit_order=tuple(range(16))).bits[0].source == "cycle1.tif, plane 0"


@pytest.mark.parametrize(
    "channels", ["A=Y5,C=TXR,G=Y3,T=FAM", " t = fam, g=y3,a=Y5 ,c=TXR", "Y5=A,FAM=T,Y3=G,TXR=C", "Y5,TXR,Y3,FAM"]
)
def test_dyes_are_given_their_bases_once_and_by_name(rounds, read, scene, channels):
    rounds(*["n" + "".join(map(str, COLOURS))] * 4, names=[["DAPI", *DYES]] * 4)
    assert any("--channels A=FAM,C=Y3,G=Y5,T=TXR" in note for note in read().notes)
    experiment = read(channels=channels)
    scene.check(experiment, fields=1)
    first_round = [(image.channel, image.role, image.colour) for image in experiment.reading.images[:5]]
    assert first_round == [("DAPI", "stain", None), *((dye, "bit", c) for dye, c in zip(DYES, COLOURS, strict=True))]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"channels": "Y5,TXR,Y3,Cy7"}, "names 'Cy7' but none is called so; the channels are FAM, Y3, Y5 and TXR"),
        ({"channels": "Y5,TXR,Y3,Y5"}, "names 'Y5' twice"),
        ({"channels": "A=Y5,A=TXR,G=Y3,T=FAM"}, "name each of A, C, G and T once"),
        ({"channels": "Y5,TXR,Y3"}, "has 12 images.* as the options choose them"),
        ({"channels": "A=Y5,C=TXR,T=FAM"}, "give G a channel"),
        ({"channels": "Y5;TXR"}, "2 lists, and the rounds are 1, 2, 3 and 4"),
        ({"rounds": "2-5"}, "names '5' but none is called so"),
    ],
)
def test_faulty_rounds_and_channels_are_explained(rounds, read, options, cause):
    rounds(*["0123"] * 4, names=[DYES] * 4)
    with pytest.raises(InputError, match=cause):
        read(**options)


def test_real_sequencing_images_take_their_bases_by_name(shared):
    folder = shared / "data/iss-actb"
    codebook = read_codebook(folder / "codebook.csv")
    by_name = InputSettings(channels="A=Y5,C=TXR,G=Y3,T=FAM")
    by_number = InputSettings(bit_order=tuple(4 * round_ + colour for round_ in range(4) for colour in (3, 1, 2, 0)))
    named, numbered = (open_experiment(folder / "images", codebook, each)[0] for each in (by_name, by_number))
    assert named.bits == numbered.bits
    assert [bit.source for bit in named.bits[4:8]] == ["2/Y5.TIF", "2/TXR.TIF", "2/Y3.TIF", "2/FAM.TIF"]


def test_real_images_without_any_names_are_read_rightly(tmp_path, shared):
    folder = shared / "data/iss-spacetx"
    for fov, round_ in np.ndindex(4, 4):
        names = [f"primary-fov_00{fov}-c{colour}-r{round_}" for colour in range(4)]
        names.insert(1, f"nuclei-fov_00{fov}-c0-r{round_}")
        for place, name in enumerate(names):
            (tmp_path / f"{place}_{fov}_{round_}.tif").symlink_to(folder / f"{name}-z0.tiff")
    experiment, _ = open_experiment(tmp_path, read_codebook(folder / "codebook.json"))
    sources = [f"{place}_3_{round_}.tif" for round_ in range(4) for place in (0, 2, 3, 4)]
    assert [bit.source for bit in experiment.load(3).bits] == sources


def test_a_colour_that_no_barcode_uses_is_not_taken_for_the_stain(tmp_path, shared, write):
    folder = shared / "data/iss-actb"
    for round_ in range(1, 5):
        planes = [tifffile.imread(folder / f"images/{round_}/{dye}.TIF") for dye in ("DAPI", "Y5", "TXR", "Y3", "FAM")]
        write(tmp_path / f"cycle{round_}.tif", np.array(planes)[:, 456:712, 556:812], "CYX")
    experiment, _ = open_experiment(tmp_path, read_codebook(folder / "codebook.csv"))
    assert [bit.source for bit in experiment.bits[:4]] == [f"cycle1.tif, plane {plane}" for plane in (1, 2, 3, 4)]


def test_a_round_that_lists_its_stain_in_its_name_still_holds_bits(tmp_path, rounds, read, scene):
    rounds("n0123", *["0123"] * 3, "gggg")
    (tmp_path / "cycle1.tif").rename(tmp_path / "cycle1_DAPI-Cy3-Cy5.tif")
    scene.check(read(), fields=1)
