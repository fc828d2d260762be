import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from napari_mfish._core.errors import InputError
from napari_mfish._io.layouts import patterns
from napari_mfish._io.layouts.experiments import open_experiment, recognises
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._io.tables.organization import read_organization
from napari_mfish._io.tables.positions import read_positions

PATTERN = r"(?P<imageType>[\w|-]+)_(?P<fov>[0-9]+)_(?P<imagingRound>[0-9]+)"
HEADER = "readoutName,imageType,imageRegExp,imagingRound,color,frame,zPos,fiducialImagingRound,fiducialFrame\n"
ROWS = [
    f"RS3,scan,{PATTERN},1,750,[ 3  2],[0. 1.5],1,4\n",
    f'RS0,scan,{PATTERN},0,650,"[0, 1]","[0, 1.5]",0,4\n',
    f"DAPI,scan,{PATTERN},1,405,5,0,1,4\n",
    f"RS2,scan,{PATTERN},1,650,0;1;,0;1.5;,1,4\n",
    f"RS1,scan,{PATTERN},0,750,[2 3],[1.5 0],0,4\n",
]
TABLE = HEADER + "".join(ROWS)


@pytest.fixture
def folder(tmp_path, save, numbered):
    """Six fields, whose pixels are 100 x field + 10 x round + frame."""
    for fov, round_ in np.ndindex(6, 2):
        tifffile.imwrite(tmp_path / f"scan_{fov:03}_{round_}.tif", numbered(6, first=100 * fov + 10 * round_))
    save(TABLE, "channels.csv")
    return tmp_path


def test_rows_join_bits_by_name_with_z_ascending(folder, opened, corners):
    experiment = pickle.loads(pickle.dumps(opened(folder, 4)))
    field = experiment.load(2)
    assert corners(field.images) == [200, 201, 203, 202, 210, 211, 213, 212]
    assert [(bit.round, bit.colour) for bit in field.bits] == [(0, "650"), (0, "750"), (1, "650"), (1, "750")]
    assert corners([field.beads[0], field.beads[1]]) == [204, 214]
    assert [(stain.name, stain.round, corners([stain.volume])) for stain in field.stains] == [("DAPI", 1, [215, 215])]
    assert field.z_microns == (0, 1.5)
    assert [file.name for file in experiment.files(2)] == ["scan_002_0.tif", "scan_002_1.tif", "channels.csv"]
    assert recognises(folder)


def test_the_bit_order_option_applies_after_the_join(folder, opened, corners):
    field = opened(folder / "channels.csv", 4, bit_order=(2, 1, 0, 3)).load(0)
    assert (corners(field.images)[::2], field.bits[0].name, field.bits[0].round) == ([10, 3, 0, 13], "RS0", 1)


def test_a_grid_of_oblong_fields_keeps_x_and_y_apart(folder, opened, save):
    save("".join(f"{fov % 3 * 4},{fov // 3 * 3}\n" for fov in range(6)), "stage.txt")
    save('{"transpose": false, "flip_horizontal": false, "microns_per_pixel": 0.5}', "scope.json")
    experiment = opened(folder, 4)
    assert experiment.origins == {0: (0, 0), 1: (4, 0), 2: (8, 0), 3: (0, 3), 4: (4, 3), 5: (8, 3)}
    assert (experiment.shape, experiment.microns_per_pixel, experiment.load(5).origin) == ((2, 6, 8), 0.5, (8, 3))


@pytest.mark.parametrize(
    ("microscope", "place", "pixel"),
    [
        (None, [1, 2], 1),
        ({"microns_per_pixel": 0.2}, [2, 4], 0.2),
        ({"flip_horizontal": "False", "flip_vertical": True}, [5, 1], 0.108),
    ],
)
def test_the_microscope_file_transposes_and_then_flips(folder, opened, save, microscope, place, pixel):
    pixels = np.zeros((6, 6, 8), "u2")
    pixels[:, 1, 2] = 1
    tifffile.imwrite(folder / "scan_000_0.tif", pixels)
    if microscope:
        save(json.dumps(microscope), "scope.json")
    field = opened(folder, 4).load(0)
    assert np.argwhere(field.images[0][0]).tolist() == np.argwhere(field.beads[0][0]).tolist() == [place]
    assert field.microns_per_pixel == pixel


def test_a_damaged_or_missing_file_fails_only_its_field(folder, opened, corners):
    (folder / "scan_000_1.tif").write_bytes((folder / "scan_000_1.tif").read_bytes()[:400])
    (folder / "scan_003_0.tif").unlink()
    experiment = opened(folder, 4)
    assert (list(experiment.origins), corners(experiment.load(1).images)[0]) == ([0, 1, 2, 3, 4, 5], 100)
    for fov, cause in [(0, r"scan_000_1\.tif is truncated"), (3, "Field 3 has no file"), (9, "no field 9")]:
        with pytest.raises(InputError, match=cause):
            experiment.load(fov)


def test_a_copy_of_a_file_is_passed_over(folder, opened, save):
    save("", "scan_001_0 copy.tif")
    assert opened(folder, 4).load(1).bits[0].source == "scan_001_0.tif, frames 0 and 1"


def test_no_match_shows_the_pattern_and_the_names(folder, opened, save):
    save(TABLE.replace("scan", "movie"), "channels.csv")
    with pytest.raises(InputError) as refusal:
        opened(folder, 4)
    assert all(part in str(refusal.value) for part in (PATTERN, "movie", "scan_000_0.tif"))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("channels.csv", TABLE.replace("RS2", "RS9"), r"no row for 1 of the codebook's 4 bits \(RS2\)"),
        ("channels.csv", TABLE + ROWS[0], "RS3 in rows 2 and 7"),
        ("channels.csv", TABLE.replace("[2 3]", "[2 6]"), "has 6 frames, but row 6 .* frame 6"),
        ("channels.csv", TABLE.replace("[1.5 0]", "1.5"), "row 6, column zPos has 1 different positions for 2"),
        ("channels.csv", TABLE.replace("frame,", "other,"), "no column frame"),
        ("channels.csv", TABLE.replace(PATTERN, "(?P<fov"), "no regular expression"),
        ("channels.csv", TABLE.replace(PATTERN, "((a{999}){999}){999}"), "too long to match"),
        ("other.csv", TABLE + "\n" + ROWS[2], "several data organizations"),
        ("positions.csv", "0,0\n1,1\n", "2 positions, and none for field 2, 3, 4 and 5"),
        ("positions.csv", "0,0\n1,oops\n", "row 2, column 2: 'oops' is not a number"),
        ("microscope.json", '{"transpose": tru', "not valid JSON"),
        ("microscope.json", '{"transpose": "maybe"}', "true or false"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(folder, opened, save, name, text, cause):
    save(text, name)
    with pytest.raises(InputError, match=cause):
        opened(folder, 4)


def test_a_pathological_pattern_is_stopped(monkeypatch):
    monkeypatch.setattr(patterns, "_SECONDS", 0.05)
    with pytest.raises(InputError, match="too long to match"):
        patterns.match_names(r"(a|aa)+\1$", [Path("a" * 200 + ".tif")], Path("table.csv"))


@pytest.mark.parametrize(
    "text",
    ["1.5,-2\n3,4\n", "1,5;-2\n3;4\n", "1.5 -2\n3 4\n", "X (µm)\tY (µm)\n1,5\t-2\n3\t4\n", "y,fov,x\n4,1,3\n-2,0,1.5"],
)
def test_positions_read_the_same_however_they_were_saved(save, text):
    assert read_positions(save(text)) == {0: (1.5, -2), 1: (3, 4)}


def write_movies(folder, table, name_of):
    """A `.dax` file for each movie of a data organization, whose pixels are 100 x (round + 1) + frame."""
    folder.mkdir(exist_ok=True)
    for movie in {row.movie for row in read_organization(table).rows}:
        path = folder / (name_of(movie) + ".dax")
        (np.arange(70).repeat(4) + 100 * (movie.round + 1)).astype("<u2").tofile(path)
        path.with_suffix(".inf").write_text(
            "frame dimensions = 2 x 2\nnumber of frames = 70\nStage X = 5\nStage Y = -7"
        )


@pytest.mark.parametrize(
    ("table", "codebook", "depth", "firsts", "beads", "rounds"),
    [
        ("matlab.csv", "u2os-panel/codebook.csv", 14, [9, 36, 130], 7, 8),
        ("merlin_22bit.csv", "codebooks/merlin_M1_22bit.csv", 13, [101, 100, 300], 157, 11),
    ],
)
def test_public_organizations(shared, tmp_path, table, codebook, depth, firsts, beads, rounds):
    table = shared / "data/data-organizations" / table
    write_movies(tmp_path, table, lambda movie: f"{movie.image_type}_0" + f"_{movie.round:02}" * (movie.round >= 0))
    (tmp_path / "table.csv").write_bytes(table.read_bytes())
    field = open_experiment(tmp_path, read_codebook(shared / "data" / codebook))[0].load(0)
    assert [image[0, 0, 0] for image in field.images[:3]] == firsts
    assert (field.images[0].shape[0], field.beads[0][0, 0, 0], len(field.beads)) == (depth, beads, rounds)
    assert ({stain.name for stain in field.stains}, field.origin) == ({"DAPI", "polyT"}, (5, -7))


def test_a_merscope_folder(shared, tmp_path, save):
    table = save((shared / "data/data-organizations/merscope.csv").read_bytes(), "data/dataorganization.csv")
    save(next((shared / "data/codebooks").glob("merscope*")).read_bytes(), "codebook_0.csv")
    save("11,22\n", "settings/positions.csv")
    write_movies(
        tmp_path / "data", table, lambda movie: movie.image_type + f"_{movie.round}" * (movie.round >= 0) + "_0"
    )
    for given in (tmp_path, tmp_path / "data"):
        field = open_experiment(given)[0].load(0)
        assert [image[0, 0, 0] for image in field.images[:4]] == [115, 114, 101, 215]
        assert (len(field.bits), field.bits[-1].round, field.origin, len(field.stains)) == (25, 8, (11, 22), 8)
        assert field.beads[field.stains[-1].round][0, 0, 0] == 0


def test_a_codebook_without_readout_names_joins_by_bit_number(folder, opened, save, corners):
    save("bitNumber," + HEADER + "".join(f"{n},{row}" for n, row in zip("41932", ROWS, strict=True)), "channels.csv")
    experiment = opened(folder, ["bit1", "bit2", "bit3", "bit4"])
    assert corners(experiment.load(0).images)[::2] == [0, 3, 10, 13]
    assert "by bitNumber" in experiment.notes[0]


def test_matlab_counts_frames_from_one(folder, opened, save, corners):
    pattern = PATTERN.replace("?P<", "?<")
    rows = "".join(f"rs0{bit},scan,{pattern},0,{bit + 1};3;4;5;6;,0;1;2;3;4;\n" for bit in range(2))
    save("bitName,imageType,imageRegExp,imagingRound,frame,zPos\n" + rows, "channels.csv")
    assert corners(opened(folder, 2).load(0).images)[::5] == [0, 1]


def test_the_public_crop(shared):
    crop = shared / "data/merfish-crop"
    experiment, codebook = open_experiment(crop)
    assert (codebook.words.shape, experiment.notes) == ((140, 16), ())
    assert experiment.origins == {0: (-2000, -2000), 1: (-2000, -1805)}
    np.testing.assert_array_equal(experiment.load(1).images[3][0], tifffile.imread(crop / "test_1_1.tif")[1].T[::-1])


def test_opening_a_folder_imports_nothing_heavy(folder, save):
    save("name,RS0,RS1,RS2,RS3\nX,1,1,0,0\nY,0,0,1,1\n", "codebook.csv")
    code = (
        "import sys; from napari_mfish._io.layouts.experiments import open_experiment as o; o(sys.argv[1])[0].load(0);"
        "print(*{'pandas', 'zarr', 'dask', 'scipy', 'openpyxl', 'PIL'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, folder], text=True).split() == []
