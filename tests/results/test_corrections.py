"""What run.json says was corrected, and the command's switches."""

import json

import pytest

from napari_mfish._cli.main import main
from napari_mfish._simulation.sample import write_simulation
from napari_mfish._simulation.scene import Scene, simulate

ROTATIONS = (0, 0.5, -1, 0, 2, 0, 0, -0.3)
SCENE = Scene(
    shape=(224, 224), grid=(1, 2), rotation=ROTATIONS, carry_over=0.25, hot_pixels=12, vignetting=0.5, bit_gains=0.0
)


@pytest.fixture(scope="module")
def simulation():
    return simulate(SCENE, 1)


@pytest.fixture(scope="module")
def run_with(simulation, tmp_path_factory):
    images = tmp_path_factory.mktemp("slide")
    write_simulation(simulation, images)

    def run(out, *options, status=0):
        assert main(["decode", str(images), "--out", str(out), *options]) == status
        return json.loads((out / "run.json").read_text())

    return run


def test_run_json_gives_each_round_and_the_runs_faults(simulation, run_with, tmp_path):
    run = run_with(tmp_path)
    corrections = run["corrections"]
    assert corrections["faulty_pixels"] == 12
    assert corrections["faulty_pixels_yx"] == sorted(simulation.faulty_pixels.tolist())
    assert corrections["carry_over"] == pytest.approx(0.25, abs=0.04)
    assert corrections["carry_over_by_bit"][:2] == [None, None]
    assert corrections["corner_illumination"] == pytest.approx(0.5, abs=0.1)
    for field in run["fields"]:
        assert [each["rotation"] for each in field["rounds"]] == pytest.approx(ROTATIONS, abs=0.04)
        assert all(each["largest_warp"] < 0.3 and 0 < each["remaining_error"] < 0.4 for each in field["rounds"])
        assert field["shifts"] == pytest.approx(simulation.shifts(field["fov"]), abs=0.15)


def test_corrections_are_switched_off_by_name_and_kinds_of_run_never_mix(run_with, tmp_path, capsys):
    options = ("--without", "carry-over", "--without", "faulty-pixels")
    run = run_with(tmp_path, *options)
    assert [name for name, on in run["settings"]["corrections"].items() if not on] == ["faulty_pixels", "carry_over"]
    assert (run["corrections"]["faulty_pixels"], run["corrections"]["carry_over"]) == (0, 0)
    run_with(tmp_path, "--settings", str(tmp_path / "run.json"))
    assert "Kept 2 fields" in capsys.readouterr().out
    run_with(tmp_path, status=2)
    assert "corrections.faulty_pixels False" in capsys.readouterr().err
