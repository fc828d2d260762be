import re
from dataclasses import replace
from functools import partial
from unittest import mock

import numpy as np
import pytest

import napari_mfish
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.experiment import Bit, Field, SpotTable
from napari_mfish._core.progress import silent
from napari_mfish._core.settings import DecodingSettings, InputSettings, Settings
from napari_mfish._decoding.fitting import fit
from napari_mfish._io.layouts.experiments import experiment_from_arrays, open_experiment
from napari_mfish._io.layouts.stacks.oddities import Looks
from napari_mfish._io.tables.codebooks import read_codebook
from napari_mfish._pipeline import stages
from napari_mfish._quality.fit_checks import checked_model
from napari_mfish._quality.order.mistakes import plausible_mistakes
from napari_mfish._simulation.panel import mhd4_codebook
from napari_mfish._simulation.scene import Scene, simulate

MHD4 = mhd4_codebook()
BITS = np.arange(16)
PAIRS = BITS.reshape(8, 2)
FOURS = BITS.reshape(4, 4)
ABUNDANCE = np.where(MHD4.is_blank, 0, np.random.default_rng(0).lognormal(0, 1, 140))


def book_of(words):
    names = tuple(f"Gene{row}" for row in range(len(words)))
    return Codebook(names, words, tuple(f"b{bit}" for bit in range(words.shape[1])), ("",) * len(words))


def sequencing_book(seed, rounds=4, genes=30):
    numbers = np.random.default_rng(seed).choice(4**rounds, genes, replace=False)
    colours = numbers[:, None] // 4 ** np.arange(rounds) % 4
    return book_of(np.eye(4, dtype=bool)[colours].reshape(genes, -1))


def bits_in(colours_per_round):
    slots = [(round_, str(colour)) for round_, count in enumerate(colours_per_round) for colour in range(count)]
    return tuple(Bit(f"b{bit}", *slot) for bit, slot in enumerate(slots))


def spots_of(book, abundance=None, count=900):
    rng = np.random.default_rng(1)
    rows = rng.choice(len(book.words), count, p=None if abundance is None else abundance / abundance.sum())
    lit = book.words[rows] & (rng.random(book.words[rows].shape) > 0.05)
    return 100 * lit * rng.lognormal(0, 0.3, lit.shape) + rng.normal(0, 8, lit.shape)


@pytest.fixture(scope="module")
def checked(cpu):
    def check(intensities, book, colours_per_round, prior=None, bit_order=()):
        """The model of a table of spots, which is fitted far sooner than images are."""
        settings = Settings(
            input=InputSettings(bit_order=bit_order),
            decoding=DecodingSettings(prior="estimate" if prior is None else "given.csv"),
        )
        table = SpotTable(intensities.astype(np.float32), np.zeros((len(intensities), 3)))
        aligned = stages.align(Field(0, bits_in(colours_per_round), (), table=table), settings)
        fit_to = partial(fit, cpu, [aligned], prior=prior, settings=settings, progress=silent)
        return checked_model(fit_to(book), settings, fit_to)

    return check


def about_order(model):
    return [finding for finding in model.findings if finding.kind in ("order", "codebook")]


def reordered(book, order):
    return replace(book, words=book.words[:, np.ravel(order)])


def offered(model):
    """The one finding, after checking that its words and its figure agree with it."""
    (finding,) = about_order(model)
    assert finding.grade == "fail"
    assert "order" in finding.text
    assert re.search(r"--bit-order (\S+)", finding.text)[1] == ",".join(map(str, finding.bit_order))
    return finding


@pytest.mark.parametrize(
    ("order", "rounds", "said"),
    [
        (PAIRS[[0, 1, 3, 2, 4, 5, 6, 7]], [2] * 8, "rounds 2 and 3 are exchanged"),
        (PAIRS[[0, 1, 3, 2, 4, 5, 6, 7]], [1] * 16, "rounds 2 and 3 are exchanged (taking 2 colours"),
        (PAIRS[:, ::-1], [2] * 8, "colours 0 and 1 are exchanged in every round"),  # which only the blanks show
        (np.roll(PAIRS, 1, axis=0), [2] * 8, "rotated"),
        (PAIRS.T, [2] * 8, "colour-major"),
        (BITS[::-1], [1] * 16, "reversed"),
        ([0, 9, 10, 11, 12, 13, 14, 15, 1, 2, 3, 4, 5, 6, 7, 8], [2] * 8, "sorted as text"),
        ([0, 1, 9, 3, 4, 5, 6, 7, 8, 2, *range(10, 16)], [2] * 8, "bits b2 and b9 are exchanged"),
        ([14, 15, 12, 13, 9, 10, 11, 6, 7, 8, 3, 4, 5, 0, 1, 2], [3, 3, 3, 3, 2, 2], "rounds are reversed"),
        ([0, 1, 9, 3, 7, 5, 6, 4, 8, 2, *range(10, 16)], [2] * 8, "exchanged, and"),
    ],
)
def test_a_mistake_in_the_codebook_is_named_and_mended(checked, order, rounds, said):
    model = checked(spots_of(MHD4, ABUNDANCE), reordered(MHD4, order), rounds)
    finding = offered(model)
    assert finding.bit_order == tuple(np.ravel(order))
    assert said in finding.text
    assert model.checks[0].figure > model.checks[0].limit


@pytest.mark.parametrize(
    "order",
    [FOURS[:, [1, 2, 3, 0]], FOURS[::-1, [2, 0, 1, 3]], np.random.default_rng(0).permutation(16)],
    ids=["colours", "colours and rounds", "shuffled"],
)
def test_a_mistake_in_the_images_is_undone(checked, order):
    book = sequencing_book(0)
    finding = offered(checked(spots_of(book)[:, np.ravel(order)], book, [4] * 4))
    assert np.ravel(order)[list(finding.bit_order)].tolist() == BITS.tolist()


def test_every_mistake_can_be_made_in_either_direction():
    singles = [each for each in plausible_mistakes(bits_in([3, 3, 3, 3, 2, 2])) if ", and" not in each.text]
    orders = {tuple(each.order) for each in plausible_mistakes(bits_in([3, 3, 3, 3, 2, 2]))}
    assert all(sorted(order) == BITS.tolist() != list(order) for order in orders)
    assert all(tuple(np.argsort(each.order)) in orders for each in singles if "sequence" not in each.text)


def test_a_bit_order_that_is_itself_the_mistake_is_taken_back(checked):
    in_force = np.random.default_rng(2).permutation(16)
    model = checked(spots_of(MHD4, ABUNDANCE)[:, in_force], MHD4, [1] * 16, bit_order=tuple(in_force.tolist()))
    assert offered(model).bit_order == tuple(BITS)


def test_the_right_order_gives_figures_within_their_limits_and_no_finding(checked):
    model = checked(spots_of(MHD4, ABUNDANCE), MHD4, [2] * 8)
    assert not about_order(model)
    assert [check.name for check in model.checks if check.figure < check.limit] == ["order", "codebook"]


def test_without_blanks_only_a_prior_tells_the_symmetries_of_a_code_apart(checked):
    book = book_of(MHD4.words)
    abundance = np.random.default_rng(3).lognormal(0, 1.5, 140)
    spots = spots_of(book, abundance)
    prior = abundance * np.random.default_rng(4).lognormal(0, 1, 140)  # bulk data agree only roughly
    swapped = reordered(book, BITS ^ 1)

    (note,) = about_order(checked(spots, swapped, [2] * 8))
    assert note.grade == "pass"
    assert "cannot confirm" in note.text
    assert "prior" in note.text
    assert offered(checked(spots, swapped, [2] * 8, prior / prior.sum())).bit_order == tuple(BITS ^ 1)
    assert not about_order(checked(spots, book, [2] * 8, prior / prior.sum()))
    unrelated = np.random.default_rng(5).permutation(prior / prior.sum())
    assert [finding.grade for finding in about_order(checked(spots, book, [2] * 8, unrelated))] == ["pass"]


def test_orders_that_tie_are_owned_up_to(checked):
    book = book_of(MHD4.words)
    finding = offered(checked(spots_of(book), reordered(book, PAIRS[[0, 1, 3, 2, 4, 5, 6, 7]]), [2] * 8))
    assert "rounds 2 and 3" in finding.text
    assert "as well" in finding.text


@pytest.mark.parametrize(
    ("right", "abundance", "given", "rounds"),
    [
        (MHD4, ABUNDANCE, reordered(MHD4, np.random.default_rng(1).permutation(16)), [2] * 8),
        (sequencing_book(0), None, sequencing_book(1), [4] * 4),
    ],
    ids=["scrambled", "another panel"],
)
def test_a_codebook_that_no_order_can_be_found_for_fails_without_an_offer(checked, right, abundance, given, rounds):
    (finding,) = about_order(checked(spots_of(right, abundance), given, rounds))
    assert (finding.kind, finding.grade, finding.bit_order) == ("codebook", "fail", ())
    assert "order" in finding.text


@pytest.mark.parametrize("damage", ["dead", "of another field", "imaged twice"])
@pytest.mark.parametrize("book", [MHD4, sequencing_book(0)], ids=["MHD4", "sequencing"])
def test_a_damaged_round_is_not_blamed_on_the_order(checked, book, damage):
    spots = spots_of(book, ABUNDANCE[: len(book.words)])
    rng = np.random.default_rng(0)
    instead = {"dead": rng.normal(0, 8, spots.shape), "of another field": rng.permutation(spots), "imaged twice": spots}
    spots[:, 4:8] = instead[damage][:, :4]
    assert not any(finding.bit_order for finding in checked(spots, book, [4] * 4).findings)


@pytest.fixture(scope="module")
def images():
    """The bits' images, and DAPI's."""
    field = simulate(Scene(shape=(144, 144), drift=0.0), 1).experiment.load(0)
    return np.concatenate(field.images), np.asarray(field.stains[0].volume)


def model_of(stack, **options):
    """As if the reader had seen no spots by which to tell a stain."""
    settings = Settings(input=InputSettings(**options))
    with mock.patch.object(Looks, "show_spots", return_value=False):
        experiment = experiment_from_arrays([stack], MHD4, settings.input)
    return stages.fit_model(experiment, MHD4, settings)


def test_a_stain_before_the_bits_is_named_and_left_out(images):
    bits, dapi = images
    finding = offered(model_of(np.vstack([dapi, bits]), bit_order=tuple(range(16))))
    assert "bit bit01 seems to show a stain" in finding.text
    assert finding.bit_order == tuple(range(1, 17))


def test_a_stain_that_opens_each_round_is_left_out(images):
    bits, dapi = images
    stack = np.stack([np.vstack([dapi, bits[pair]]) for pair in PAIRS])
    order = offered(model_of(stack, axes="RCYX")).bit_order
    assert order == tuple(number for number in range(24) if number % 3)
    assert not model_of(stack, axes="RCYX", bit_order=order).warnings


def test_channels_in_another_order_in_every_round_are_offered_by_name(images):
    bits, _ = images
    exchanged = BITS.reshape(2, 8)[:, [1, 0, *range(2, 8)]]
    (finding,) = about_order(model_of(bits[exchanged], axes="RCYX"))
    assert "--channels 1,0,2,3,4,5,6,7 " in finding.text
    assert finding.bit_order == tuple(exchanged.ravel())


def test_a_stain_in_the_place_of_a_bit_is_named(images):
    bits, dapi = images
    (finding,) = about_order(model_of(np.vstack([bits[:5], dapi, bits[6:]])))
    assert (finding.grade, finding.bits, finding.bit_order) == ("fail", (5,), ())
    assert "stain" in finding.text


def test_a_few_molecules_among_many_peaks_of_noise_are_healthy():
    simulation = simulate(Scene(shape=(224, 256), density=0.0002), 1)
    assert not stages.fit_model(simulation.experiment, simulation.codebook, Settings()).warnings


def test_real_merfish_is_given_its_order_back(shared):
    settings = {"input": {"bit_order": [*range(2, 16), 0, 1]}}
    (warning,) = napari_mfish.decode(shared / "data" / "merfish-crop", settings=settings).warnings
    assert f"--bit-order {','.join(map(str, BITS))} " in warning


@pytest.mark.parametrize(
    "rounds", [[0, 2, 1, 3, 4, 5, 6], [0, 1, 2, 5, 4, 3, 6]], ids=["by patterns", "by a second fit"]
)
def test_a_hundred_real_molecules_show_exchanged_rounds_and_the_offer_mends_the_calls(shared, rounds):
    stack = shared / "data" / "barseq-crop" / "barseq.tif"
    right = read_codebook(stack.with_name("codebook.csv"))
    wrong = reordered(right, np.arange(28).reshape(7, 4)[rounds])

    def decoded(book, bit_order=()):
        settings = Settings(input=InputSettings(bit_order=bit_order))
        experiment, _ = open_experiment(stack, book, settings.input)
        model, (aligned,) = stages.fit_and_keep_sample(experiment, book, settings, silent)
        calls = stages.decode_field(aligned, model, book, settings)
        return model, np.bincount(calls.word[calls.posterior > 0.5], minlength=len(book.words))

    healthy, counts = decoded(right)
    mended, mended_counts = decoded(wrong, offered(decoded(wrong)[0]).bit_order)
    assert not about_order(healthy)
    assert not about_order(mended)
    assert np.minimum(counts, mended_counts).sum() > 0.9 * counts.sum()
