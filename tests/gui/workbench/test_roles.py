"""What a choice in the grid of thumbnails makes of the settings, and how the grid is laid out, without a window."""

import numpy as np
import pytest

from napari_mfish._core.errors import InputError
from napari_mfish._core.reading import FoundImage, PathPart, Reading
from napari_mfish._core.settings import InputSettings
from napari_mfish._gui.workbench.loading.arrangement import Arrangement
from napari_mfish._gui.workbench.loading.roles import as_chosen, colour_offers, round_offers, with_part_role
from napari_mfish._gui.workbench.loading.thumbnails import choose_crop, read_thumbnails, shrunk

NONE = InputSettings()
BLANK = np.zeros((1, 4, 4))


def reading_of(rounds, colours=""):
    """`rounds` gives each channel's colour, None for a stain or "?" where undecided."""

    def image(round_, channel, colour):
        role = {None: "stain", "?": "undecided"}.get(colour, "bit")
        return FoundImage(round_, channel, role, "", "", BLANK, colour if role == "bit" else None)

    images = [image(round_, *each) for round_, channels in rounds.items() for each in channels.items()]
    return Reading("", tuple(images), colours=tuple(colours), takes_options=True)


def for_channel(reading, channel, round_=None, settings=NONE):
    images = [image for image in reading.images if image.channel == channel and round_ in (None, image.round)]
    return {offer.text: offer for offer in colour_offers(settings, reading, images)}


def for_round(reading, round_, settings=NONE):
    return {offer.text: offer for offer in round_offers(settings, reading, round_)}


DYES = {"DAPI": None, "FAM": 0, "TXR": 1, "Y3": 2, "Y5": 3}
SEQUENCING = reading_of(dict.fromkeys("123", DYES), "ACGT")
PAIR = {"a": 0, "b": 1, "c": None}
WITH_ANCHOR = reading_of({"anchor": dict.fromkeys("abc"), "h1": PAIR, "h2": PAIR})


def test_a_dye_takes_a_base_from_the_dye_that_had_it():
    offers = for_channel(SEQUENCING, "Y5", settings=InputSettings(bit_order=(1, 0), axes="CYX"))
    assert [(text, offer.is_current) for text, offer in offers.items()] == [
        (text, text == "T") for text in [*"ACGT", "Stain"]
    ]
    assert offers["A"].settings == InputSettings(channels="A=Y5,C=TXR,G=Y3,T=FAM", axes="CYX")
    assert offers["Stain"].settings.channels == "A=FAM,C=TXR,G=Y3"
    assert for_channel(SEQUENCING, "DAPI")["C"].settings.channels == "A=FAM,C=DAPI,G=Y3,T=Y5"


def test_naming_one_undecided_dye_leaves_the_others_unnamed():
    reading = reading_of(dict.fromkeys("12", dict.fromkeys(DYES, "?")), "ACGT")
    offers = for_channel(reading, "Y3")
    assert list(offers) == [*"ACGT", "Stain"] and not any(offer.is_current for offer in offers.values())
    assert offers["G"].settings == InputSettings(channels="G=Y3")
    assert offers["Stain"].settings.channels == "DAPI,FAM,TXR,Y5"
    assert for_round(reading, "1")["Stains"].settings == InputSettings(rounds="2")


def test_a_change_of_channels_keeps_other_rounds_out_of_the_code():
    assert for_channel(WITH_ANCHOR, "c")["Add as colour 3"].settings == InputSettings(rounds="h1,h2", channels="a,b,c")
    assert for_channel(WITH_ANCHOR, "a")["Stain"].settings == InputSettings(rounds="h1,h2", channels="b")
    assert not for_channel(WITH_ANCHOR, "a", "anchor")


def test_one_image_gives_each_round_a_list_that_follows_its_round():
    settings = for_channel(WITH_ANCHOR, "c", "h2")["Colour 1"].settings
    assert settings.channels == "a,b;c,b"
    reading = reading_of({"anchor": dict.fromkeys("abc"), "h1": PAIR, "h2": {"a": None, "b": 1, "c": 0}})
    assert for_round(reading, "h2", settings)["1st round of the code"].settings == InputSettings(
        rounds="h2,h1", channels="c,b;a,b"
    )
    assert for_round(reading, "anchor", settings)["Add as 3rd round of the code"].settings == InputSettings(
        rounds="h1,h2,anchor", channels="a,b;c,b;a,b"
    )


def test_a_round_replaces_another_and_the_last_bit_cannot_be_taken_away():
    assert for_round(WITH_ANCHOR, "anchor")["1st round of the code"].settings == InputSettings(rounds="anchor,h2")
    single = reading_of({"1": {"a": 0}, "2": {"a": 0}})
    assert "Stain" not in for_channel(single, "a")
    assert for_channel(single, "a", "1")["Stain"].settings == InputSettings(rounds="2", channels="a")


def test_an_unfinished_choice_keeps_its_order_and_its_bases():
    settings = InputSettings(rounds="3,1,2", channels="A=FAM,G=Y3")
    counted = reading_of({round_: {"FAM": 0, "TXR": None, "Y3": 1, "Y5": None} for round_ in "123"}, "ACGT")
    finished = for_channel(as_chosen(counted, settings), "Y5", settings=settings)["T"].settings
    assert finished.channels == "A=FAM,G=Y3,T=Y5"
    assert for_round(as_chosen(counted, settings), "2", settings)["Stains"].settings.rounds == "3,1"


def test_a_part_with_a_new_role_drops_the_choices_only_if_labels_change():
    chosen = InputSettings(rounds="2,1", channels="b,a", bit_order=(1, 0))
    part = PathPart("s0 to s1", 2, "fov", "", {"well": "w", "round": "r", "colour": "c"})
    assert with_part_role(chosen, part, "fov") == chosen
    assert with_part_role(chosen, part, "well") == InputSettings(pattern="w", rounds="2,1", channels="b,a")
    assert with_part_role(chosen, part, "round") == InputSettings(pattern="r")
    assert with_part_role(chosen, part, "colour") == InputSettings(pattern="c")


@pytest.mark.parametrize(
    ("rounds", "channels", "own_labels", "rows"),
    [(4, 5, False, 4), (9, 3, False, 9), (22, 1, False, 4), (4, 20, False, 12), (8, 3, True, 8)],
)
def test_every_image_has_its_own_place_under_its_headings(rounds, channels, own_labels, rows):
    labels = {f"r{r}": {f"{c}{f'-{r}' * own_labels}": c for c in range(channels)} for r in range(rounds)}
    images = reading_of(labels).images
    places = Arrangement.of(images).places(most_across=7)
    cells = {(row, column) for _, row, column in places.images}
    assert len(cells) == len(images) and max(column for _, column in cells) <= 7
    assert len({row for row, _ in cells}) == rows
    for image, row, column in places.images:
        beside = next(line for line, *place in places.headings if place == [row, 0])
        above = [line for line, top, left in places.headings if left == column and top < row][-1]
        assert beside is not above and image in beside.images and image in above.images


def test_a_dye_keeps_its_column_when_a_stain_in_one_round_moves_its_number():
    reading = reading_of({"1": {"0": None, "1": 0, "2": 1}, "2": {"0": 0, "1": 1}}, "AC")
    channels = Arrangement.of(reading.images).channels
    assert [line.label for line in channels] == ["0", "1/0", "2/1"]
    assert colour_offers(NONE, reading, channels[2].images)[0].settings.channels == "A=2,C=1;A=1,C=0"


class Unreadable:
    shape = (1, 600, 700)

    def __getitem__(self, key):
        raise InputError("The file is cut short.")


def test_thumbnails_find_the_tissue_and_tell_spots_from_nuclei_and_noise():
    rng = np.random.default_rng(0)
    noise = rng.normal(500, 10, Unreadable.shape)
    spots = noise.copy()
    for y, x in rng.integers(0, 200, (60, 2)):
        spots[0, y : y + 3, x : x + 3] += 300
    nucleus = noise + 2000 * (np.hypot(*np.indices(noise.shape[1:]) - 100) < 70)
    images = [FoundImage("1", "", "bit", "", "", volume) for volume in (spots, nucleus, noise, Unreadable(), BLANK)]

    def progress(*_):
        pass

    *pictures, error, flat = read_thumbnails(images, choose_crop(images, progress), progress)
    of_spots, of_nucleus, of_noise = ((shrunk(picture, 48) > 128).mean() for picture in pictures)
    assert of_noise == 0 and 0.02 < of_spots < 0.08 and of_nucleus > 0.2
    assert "cut short" in str(error) and not flat.any()
