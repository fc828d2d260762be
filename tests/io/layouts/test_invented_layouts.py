"""Folders named and nested at random are read rightly, or refused with their cause. None is misread.

`pytest --hypothesis-profile thorough` tries many more.
"""

import shutil

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import UnclearLayout
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.layouts.experiments import open_experiment

SEEDS = st.integers(0, 2**32)
EXAMPLES = settings().max_examples // 5  # each writes a folder of up to some hundred images


def read(folder, lab, **options):
    return open_experiment(folder, lab.scene.codebook, InputSettings(**options))[0]


def is_right(folder, lab, **options):
    try:
        lab.scene.check(read(folder, lab, **options), lab.fields, lab.sizes["z"])
    except (AssertionError, InputError):
        return False
    return True


@settings(max_examples=EXAMPLES)
@given(seed=SEEDS)
@example(seed=37151)  # an anchor among unlabelled pages
def test_a_layout_is_read_rightly_or_the_options_that_settle_it_are_offered(tmp_path_factory, laboratory, seed):
    lab, folder = laboratory(seed), tmp_path_factory.mktemp("lab")
    lab.save(folder)
    try:
        experiment = read(folder, lab)
    except UnclearLayout as error:
        offers = [{"pattern": lab.pattern}, *(each.options for each in error.alternatives)]
        assert error.alternatives
        assert any(is_right(folder, lab, **options) for options in offers)
    else:
        lab.scene.check(experiment, lab.fields, lab.sizes["z"])
        if experiment.reading.pattern:
            assert is_right(folder, lab, pattern=experiment.reading.pattern)
    shutil.rmtree(folder)


@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_a_doubled_file_is_named(tmp_path_factory, laboratory, seed):
    lab, folder = laboratory(seed), tmp_path_factory.mktemp("lab")
    original = lab.rng.choice(lab.save(folder))
    copy = shutil.copy(original, original.with_stem(original.stem + lab.rng.choice([" (1)", " - Copy", "_redo"])))
    with pytest.raises(UnclearLayout) as refusal:
        read(folder, lab)
    assert copy.name in str(refusal.value)
    shutil.rmtree(folder)


@settings(max_examples=EXAMPLES // 2)
@given(seed=SEEDS)
def test_a_missing_file_fails_its_field_and_is_never_replaced(tmp_path_factory, laboratory, seed):
    lab, folder = laboratory(seed), tmp_path_factory.mktemp("lab")
    lab.rng.choice(lab.save(folder)).unlink()
    try:
        experiment = read(folder, lab)
    except UnclearLayout as error:
        assert "missing" in str(error) or error.alternatives
    else:
        failed = []
        for fov in experiment.origins:
            try:
                experiment.load(fov)
            except InputError as error:
                assert "is missing" in str(error)
                failed.append(fov)
        assert len(failed) == 1
        lab.scene.check(experiment, lab.fields, lab.sizes["z"], but=failed)
    shutil.rmtree(folder)
