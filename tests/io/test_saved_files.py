import errno
import json
from dataclasses import replace
from pathlib import Path

import pytest

from napari_mfish._core.errors import InputError
from napari_mfish._core.exclusion import Exclusion
from napari_mfish._core.settings import (
    CorrectionSettings,
    DecodingSettings,
    DetectionSettings,
    InputSettings,
    RegistrationSettings,
    Settings,
)
from napari_mfish._io.atomic import TEMPORARY_GLOB, atomic_path
from napari_mfish._io.settings_file import read_settings, settings_to_dict, write_settings

TUNED = Settings(
    InputSettings((1, 0, 2), "BZYX", (2, 1), 0.108, "organization.csv", "positions.csv", "microscope.json"),
    RegistrationSettings(reference="spots", max_shift=40),
    DetectionSettings(threshold=3.5, spot_width=1.2, isolation=4, density=9, symmetry=0.4, correlation=0.6),
    DecodingSettings(decoder="map", prior="données.csv", q=0.8, target_fdr=0.05),
    (Exclusion(2, 64, (10, 20)),),
    "cpu",
)


def test_settings_survive_saving(tmp_path):
    write_settings(TUNED, tmp_path / "settings.json")
    assert read_settings(tmp_path / "settings.json") == TUNED


def test_a_file_of_version_1_still_reads():
    assert read_settings(Path(__file__).parents[1] / "data/settings-v1.json") == TUNED


def test_a_file_of_version_2_still_reads():
    expected = replace(
        TUNED,
        input=replace(TUNED.input, dark_image="dark.tif", flat_image="flat.tif"),
        corrections=CorrectionSettings(warp=False, carry_over=False),
    )
    assert read_settings(Path(__file__).parents[1] / "data/settings-v2.json") == expected


def test_a_file_of_version_3_still_reads():
    earlier = read_settings(Path(__file__).parents[1] / "data/settings-v2.json")
    expected = replace(earlier, input=replace(earlier.input, psf="bead.tif"))
    expected = replace(expected, corrections=replace(earlier.corrections, focus=False))
    assert read_settings(Path(__file__).parents[1] / "data/settings-v3.json") == expected


def test_a_file_of_version_4_still_reads():
    earlier = read_settings(Path(__file__).parents[1] / "data/settings-v3.json")
    layout = {"pattern": "Round{round}/tile{fov}_ch{colour}.tif", "rounds": "1-4", "channels": "A=Y5,C=TXR,G=Y3,T=FAM"}
    expected = replace(earlier, input=replace(earlier.input, **layout))
    assert read_settings(Path(__file__).parents[1] / "data/settings-v4.json") == expected


def test_a_run_gives_its_settings(save):
    assert read_settings(save(json.dumps({"version": 1, "settings": settings_to_dict(TUNED)}))) == TUNED


def test_missing_keys_take_defaults_and_typed_values_are_understood(save):
    path = save('{"Decoding": {"q": "0,9", "decoder": " MAP", "prior": null}}'.encode("utf-16"))
    assert read_settings(path) == Settings(decoding=DecodingSettings(decoder="map", q=0.9))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"version": 5, "new": 1}', "version 5.* upgrade"),
        ('{"detection": {"treshold": 3}}', "did you mean threshold"),
        ('{"decoding": {"q": 7}}', "q is 7"),
        ('{"decoding": {"q": NaN}}', "decoding.q .* give a number"),
        ('{"decoding": {"q": 0.1, "q": 0.2}}', "'q' twice"),
        ('{"registration": {"max_shift": 1.5}}', "whole number"),
        ('{"input": {"bit_order": [0, 0]}}', "each image once"),
        ('{"input": {"axes": "QYX"}}', "The axes are"),
        ('{"exclusions": [{"fov": 1}]}', "width is missing"),
        ('{"decoding": 3}', "should be a group"),
        ('{\n"backend": "cpu",\n}', "not valid JSON at line [23]"),
        ("[]", "one JSON object"),
        pytest.param("[" * 100_000, "cannot be read", id="nested without end"),
    ],
)
def test_bad_settings_are_refused_with_the_file_and_the_cause(save, text, cause):
    with pytest.raises(InputError, match=rf"settings\.json.*{cause}"):
        read_settings(save(text, "settings.json"))


@pytest.mark.parametrize(
    ("failure", "raised"), [(OSError(errno.ENOSPC, "full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_keeps_the_old_file_and_leaves_nothing(save, tmp_path, failure, raised):
    path = save("old")
    with pytest.raises(raised), atomic_path(path) as temporary:
        temporary.write_text("half")
        assert list(tmp_path.glob(TEMPORARY_GLOB)) == [temporary]
        raise failure
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])
