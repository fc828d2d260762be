"""Folders as microscopes write them: what the parts of their paths count, and what is said where that is unclear."""

import pickle
import shutil
from itertools import product

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import open_experiment


@pytest.fixture
def scene(scene_of):
    return scene_of()


@pytest.fixture
def lay(tmp_path, scene, write):
    """Saves a file for each plane. `name` is a template, or a function of the field, round, colour and z."""

    def save(name, fields=2, planes=1, rounds=range(4), pixels=None):
        for at in product(range(fields), rounds, range(4), range(planes)):
            path = name(*at) if callable(name) else name.format(**dict(zip("frcz", at, strict=True)))
            write(tmp_path / path, (pixels or scene.bit)(*at))

    return save


@pytest.fixture
def read(tmp_path, scene):
    return lambda **options: open_experiment(tmp_path, scene.codebook, InputSettings(**options))[0]


def flat(fov, round_, colour, z):
    """A plane that shows nothing but its stamp."""
    pixels = np.zeros((6, 8), np.uint16)
    pixels[0, :3] = fov, 4 * round_ + colour, z
    return pixels


def refusal(read, **options):
    with pytest.raises(UnclearLayout) as raised:
        read(**options)
    return raised.value


UUID = "1A2B3C4D-0000-4000-8000-00000000{f}{r}{c}F"
DAYS = {
    "iso": ["2024-02-28T16_02_11", "2024-02-29T09_45_50", "2024-03-01T11_13_07", "2024-03-01T12_00_00"],
    "day first": ["28.02.2024", "29.02.2024", "01.03.2024", "04.03.2024"],
    "month first": ["12-29-2023", "12-30-2023", "01-02-2024", "01-03-2024"],
    "month's name": ["Jan30", "Jan31", "Feb1", "Feb02"],
    "slips": ["Cycle1", "cycle_2", "Round3", "cycle 04"],
    "a note": ["cycle1", "cycle2_redo", "cycle3", "cycle4"],
}


@pytest.mark.parametrize(
    "name",
    [
        "Round{r}/TileScan 1_s0{f}_z00_ch0{c}.tif",
        "Round{r}/r01c0{f}f01p01-ch{c}sk1fk1fl1.tiff",
        "Pos{f}/img_channel00{c}_position00{f}_time00000000{r}_z000.tif",
        "Cycle{r}/plate_B02_s{f}_w{c}" + UUID + ".tif",
        lambda f, r, c, z: f"R{r}/F00{f}L01A0{4 - c}Z01C0{c}.tif",
        lambda f, r, c, z: f"cycle{r}/f{f}_{[500, 200, 200, 100][c]}ms_{[488, 561, 640, 730][c]}nm.tif",
        lambda f, r, c, z: f"cycle{r}/Image_{8 * r + 4 * f + c:04}_ch{c}_tile{f}.tif",
        lambda f, r, c, z: f"cycle{r}/Process_{2 * r + f}_ch{c}.tif",
        lambda f, r, c, z: f"cycle{r}/x{[-120.5, 120.5][f]}_ch{c}.tif",
        lambda f, r, c, z: f"hyb{r}/fov{f}_ch{3 - c}_{'ACGT'[c]}.tif",
        *(lambda f, r, c, z, days=days: f"{days[r]}/tile{f}_ch{c}.tif" for days in DAYS.values()),
    ],
)
def test_words_and_counts_tell_the_parts(lay, read, scene, name):
    lay(name, pixels=flat)
    experiment = read()
    scene.check(pickle.loads(pickle.dumps(experiment)), fields=2)
    scene.check(read(pattern=experiment.reading.pattern), fields=2)


@pytest.mark.parametrize("heights", [["-1.5", "0.0", "1.5"], ["0.25", "0.5", "1"], ["-9", "-10", "-11"]])
def test_planes_follow_their_heights_and_a_hyphen_is_no_minus(lay, read, scene, heights):
    lay(lambda f, r, c, z: f"r{r}_c{c}_z{heights[z]}um.tif", fields=1, planes=3, pixels=flat)
    for options in ({}, {"pattern": "r{round}_c{colour}_z{z}um.tif"}):
        scene.check(read(**options), fields=1, planes=3)


@pytest.mark.parametrize("name", ["{c}/{f}/{r}.tif", "{f}_{c}_{r}.tif"])
def test_the_spots_tell_parts_that_are_equally_many(lay, read, scene, name):
    lay(name, fields=4)
    scene.check(read(), fields=4)


def test_planes_look_alike_and_fields_do_not(lay, read, scene):
    lay("cycle{r}_ch{c}_{z}_{f}.tif", fields=2, planes=2)
    experiment = read()
    scene.check(experiment, fields=2, planes=2)
    assert [part.role for part in experiment.reading.parts] == ["round", "colour", "z", "fov"]
    assert experiment.notes[0] == "Read as 2 fields of 4 rounds, each of 4 colours in 2 z planes."


def test_two_readings_are_both_offered_and_a_pattern_chooses(lay, read, scene):
    lay("cycle{r}/{c}_{f}.tif", fields=4, pixels=flat)
    error = refusal(read)
    patterns = [each.options["pattern"] for each in error.alternatives]
    assert sorted(patterns) == ["cycle{round}/{colour}_{fov}.tif", "cycle{round}/{fov}_{colour}.tif"]
    assert all(f'--pattern "{pattern}"' in str(error) for pattern in patterns)
    scene.check(read(pattern="CYCLE{cycle}\\{channel}_{field}.tif"), fields=4)


def test_a_pattern_splits_numbers_by_their_width_and_its_z_stays_z(lay, read, scene):
    lay("0{r}0{c}{f}.tif", pixels=flat)
    scene.check(read(pattern="{round:2}{colour:2}{fov}.tif"), fields=2)
    assert "has 4 z stacks of 4 planes" in str(refusal(read, pattern="{z:2}{colour:2}{fov}.tif"))


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("{round}/{tile}.tif", r"'\{tile\}'; its placeholders are \{well\}"),
        ("r{round", "its placeholders are"),
        ("hyb{round}.tif", r"No image .* matches .* r0_c0_f0\.tif"),
        ("r{round}_c{colour}_*.tif", r"r0_c0_f1\.tif and r0_c0_f0\.tif stand for the same"),
    ],
)
def test_a_faulty_pattern_is_explained(lay, read, pattern, cause):
    lay("r{r}_c{c}_f{f}.tif", pixels=flat)
    with pytest.raises(InputError, match=cause):
        read(pattern=pattern)


def test_wells_keep_their_names_and_are_placed_by_them(tmp_path, lay, read, scene):
    lay(lambda f, r, c, z: f"cycle{r}_{['B3', 'C10'][f // 2]}_Tile-{f % 2 + 1}_ch{c}.tif", fields=4, pixels=flat)
    names = ["B3_Tile-1", "B3_Tile-2", "C10_Tile-1", "C10_Tile-2"]
    rows = [f"{name.replace('_', ' ').lower()},{index},7\n" for index, name in enumerate(names)]
    (tmp_path / "positions.csv").write_text("fov,x,y\n" + "".join(reversed(rows)))
    experiment = read()
    assert experiment.field_names == dict(enumerate(names))
    assert experiment.origins == {fov: (fov, 7) for fov in range(4)}
    (tmp_path / "positions.csv").write_text("fov,x,y\n" + "".join(rows[:3]))
    with pytest.raises(InputError, match="not the field C10_Tile-2"):
        read()


def test_stains_find_their_field_and_round_and_other_images_are_named(tmp_path, lay, read, scene, write):
    lay("Round{r}/pos{f}_ch{c}_z{z}.tif", planes=2, pixels=flat)
    for fov in range(2):
        write(tmp_path / f"stains/DAPI_pos{fov}.tif", flat(fov, 20, 0, 0))
        write(tmp_path / f"Round2/pos{fov}_beads.tif", flat(fov, 21, 0, 0))
    for name in ("Round1/pos0_ch0_z0_thumb.tif", "Round1/pos0_ch0_max.tif", "overview.tif"):
        write(tmp_path / name, np.zeros((3, 3), np.uint8))
    experiment = read()
    scene.check(experiment, fields=2, planes=2)
    field = experiment.load(1)
    assert [(stain.name, stain.volume[0, 0, 0]) for stain in field.stains] == [("DAPI", 1)]
    assert {round_: beads[0, 0, 0] for round_, beads in field.beads.items()} == {2: 1}
    assert any("Left out" in note and "pos0_ch0_max.tif" in note for note in experiment.notes)


def test_the_images_of_each_rounds_file_are_fields(tmp_path, read, scene):
    for round_ in range(4):
        with tifffile.TiffWriter(tmp_path / f"round{round_}.ome.tif") as file:
            for fov in sorted(range(3), reverse=round_ == 2):
                pixels = np.array([flat(fov, round_, colour, 0) for colour in range(4)])
                file.write(pixels, photometric="minisblack", metadata={"axes": "CYX", "Name": f"{'ABC'[fov]}1"})
    for options in ({}, {"pattern": "round{round}.ome.tif"}):
        experiment = read(**options)
        scene.check(experiment, fields=3)
        assert list(experiment.field_names.values()) == ["A1", "B1", "C1"]


def test_the_images_of_one_file_may_be_rounds(tmp_path, read, scene):
    with tifffile.TiffWriter(tmp_path / "all.ome.tif") as file:
        for round_, fov in product(range(4), range(2)):
            pixels = np.array([flat(fov, round_, colour, 0) for colour in range(4)])
            file.write(pixels, photometric="minisblack", metadata={"axes": "CYX", "Name": f"Base {round_} tile {fov}"})
    scene.check(read(), fields=2)


def test_a_missing_file_fails_only_its_field(tmp_path, lay, read, scene):
    lay("cycle{r}/tile{f}_ch{c}_z{z}.tif", fields=3, planes=2, pixels=flat)
    missing = {0: "cycle2/tile0_ch1_z1.tif", 2: "cycle3/tile2_ch3_z0.tif"}
    for name in (*missing.values(), "cycle3/tile2_ch3_z1.tif"):
        (tmp_path / name).unlink()
    experiment = read()
    scene.check(experiment, fields=3, planes=2, but=missing)
    for fov, name in missing.items():
        assert any(name in note for note in experiment.notes)
        with pytest.raises(InputError, match=f"{name} is missing from field {fov}"):
            experiment.load(fov)


@pytest.mark.parametrize(
    ("name", "missing"),
    [
        ("cycle{r}_ch{c}.tif", "cycle2_ch1.tif"),
        (lambda f, r, c, z: f"cycle{r}/img{4 * r + c:03}.tif", "cycle1/img005.tif"),
    ],
)
def test_a_file_that_the_only_field_lacks_is_named(tmp_path, lay, read, name, missing):
    lay(name, fields=1, pixels=flat)
    (tmp_path / missing).unlink()
    assert str(refusal(read)).startswith(missing)


def test_another_round_does_not_stand_in_for_a_missing_one(tmp_path, lay, read, scene):
    lay("cycle{r}_ch{c}.tif", fields=1, rounds=[0, 1, 3])
    lay("cycle{r}_ch{c}.tif", fields=1, rounds=[4], pixels=lambda f, r, c, z: scene.extra("gene", f, r, z, c))
    assert str(refusal(read)).startswith("cycle2_ch")


def test_rounds_may_skip_a_number(lay, read, scene):
    lay(lambda f, r, c, z: f"cycle{[1, 2, 4, 5][r]}_ch{c}.tif", fields=1)
    scene.check(read(), fields=1)


def test_a_processed_copy_of_every_image_is_not_taken_for_planes_or_fields(tmp_path, lay, read, scene):
    lay("raw/cycle{r}_ch{c}.tif", fields=1)
    shutil.copytree(tmp_path / "raw", tmp_path / "registered")
    offers = [each.options["pattern"] for each in refusal(read).alternatives]
    assert offers == ["raw/cycle{round}_ch{colour}.tif", "registered/cycle{round}_ch{colour}.tif"]


def test_rounds_without_numbers_are_asked_for(lay, read, scene):
    names = ["first", "second", "third", "fourth"]
    lay(lambda f, r, c, z: f"{names[r]}/tile{f}_ch{c}.tif", pixels=flat)
    assert "rounds option" in str(refusal(read))
    scene.check(read(rounds=",".join(names)), fields=2)


def test_numbered_subfolders_that_hold_every_bit_outrank_the_others(lay, read, scene):
    lay("round{r}/ch{c}.tif", fields=1, pixels=flat)
    lay("trial/old/round{r}/fov{f}_ch{c}.tif", fields=2, pixels=flat)
    experiment = read()
    scene.check(experiment, fields=1)
    assert "left out" in experiment.notes[-1]
    scene.check(read(pattern="trial/old/round{round}/fov{fov}_ch{colour}.tif"), fields=2)


@pytest.mark.parametrize(("stored", "options"), [("TCYX", {}), ("", {"axes": "FCYX"})])
def test_the_frames_of_each_rounds_file_may_be_fields(tmp_path, write, read, scene, stored, options):
    for well, round_ in product(range(2), range(4)):
        pixels = [[flat(3 * well + fov, round_, colour, 0) for colour in range(4)] for fov in range(3)]
        write(tmp_path / f"cycle{round_}_B{well + 1}.tif", pixels, stored, metadata={"axes": stored} if stored else {})
    experiment = read(**options)
    scene.check(experiment, fields=6)
    assert experiment.field_names[4] == "B2 1"


def test_stage_positions_tell_fields_even_if_the_slide_was_mounted_again(tmp_path, write, read, scene):
    for fov, round_ in product(range(4), range(4)):
        place = {"PositionX": [10.0 * fov + 3 * round_] * 4, "PositionY": [0.0] * 4}
        about = {"axes": "CYX", "PhysicalSizeX": 1.0, "Plane": place}
        pixels = [flat(fov, round_, colour, 0) for colour in range(4)]
        write(tmp_path / f"{round_}/fov{fov}.tif", pixels, ome=True, metadata=about)
    scene.check(read(), fields=4)


def test_stage_positions_tell_fields_from_as_many_rounds(tmp_path, write, read, scene):
    for fov, round_ in product(range(4), range(4)):
        about = {"axes": "CYX", "PhysicalSizeX": 1.0, "Plane": {"PositionX": [10.0 * fov] * 4, "PositionY": [0.0] * 4}}
        pixels = [flat(fov, round_, colour, 0) for colour in range(4)]
        write(tmp_path / f"{round_}_{fov}.tif", pixels, ome=True, metadata=about)
    experiment = read()
    scene.check(experiment, fields=4)
    assert experiment.origins[3] == (30, 0)
