"""The steps of decoding one field with a fitted model. `_pipeline.stages` takes them in order."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._backends.molecules import decode_table
from napari_mfish._core.arrays import Floats
from napari_mfish._core.codebook import Codebook
from napari_mfish._core.exclusion import excluded
from napari_mfish._core.experiment import SpotTable
from napari_mfish._core.progress import Progress, part
from napari_mfish._core.results import AlignedField, Calls, FieldCorrections, Model
from napari_mfish._core.settings import Settings
from napari_mfish._decoding.bubbles import unstained_shares
from napari_mfish._decoding.call_table import CallTable
from napari_mfish._decoding.displacement import displace_rounds, displace_rows
from napari_mfish._decoding.field_model import FieldModel
from napari_mfish._decoding.merging import merge_planes, merge_seams
from napari_mfish._decoding.paper_calls import call_peaks
from napari_mfish._decoding.realignment import realign
from napari_mfish._decoding.residuals import FieldResiduals
from napari_mfish._decoding.sample import with_optics
from napari_mfish._decoding.solver import TileSolver, solve_table
from napari_mfish._decoding.staining import restain, staining_change
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.spots import find_spots, table_spots
from napari_mfish._imaging.tile_stacks import TileStack, read_tile_stack, stack_windows
from napari_mfish._imaging.tiles import Window, cover_field
from napari_mfish._model import constants
from napari_mfish._model.soft.molecules import Molecules
from napari_mfish._model.soft.parameters import NoiseModel, canonical_order, likelihood_of, usual_weight

_REPEAT_SHARE = 0.4  # of what is left of the progress bar, which a survey leaves for those that may follow


class Survey(NamedTuple):
    """A field whose registration and staining were refined, and the `soft` calls from which they were."""

    aligned: AlignedField
    calls: CallTable  # one for each molecule, in the image and outside the masked regions
    peaks: Molecules  # an even sample of all that were weighed, called or not


class _SolvedWindow(NamedTuple):
    calls: CallTable
    likely: Molecules
    peaks: Molecules


class FieldDecoder:
    def __init__(
        self, backend: Backend, aligned: AlignedField, model: Model, codebook: Codebook, settings: Settings
    ) -> None:
        self._backend = backend
        self._settings = settings
        self.model = model
        self._noise_model = NoiseModel.from_arrays(model.soft)
        self._order = canonical_order(codebook.words)
        self.codebook = codebook.reordered(self._order)  # as the candidates count it until `report`
        self._words = self.codebook.words
        self._prior = model.prior[self._order]
        self._likelihood = likelihood_of(self._noise_model, aligned.field.bits, self._words, self._prior)
        self._rule = PeakRule(settings.detection.threshold, usual_weight(self._words))
        self._decoder = settings.decoding.decoder

    def share_optics(self, aligned: AlignedField) -> AlignedField:
        """The spot width, distortion and illumination that the fit found for all fields."""
        distortion = self.model.soft.get("distortion", aligned.registration.distortion)  # none in version 1
        aligned = with_optics(aligned, self._noise_model.spot_width, distortion)
        return replace(aligned, illumination=self._noise_model.illumination)

    @property
    def survey_share(self) -> float:
        """The share of the field's time that `survey` takes."""
        return 1.0 if self._decoder == "soft" else 0.5

    def survey(self, aligned: AlignedField, progress: Progress) -> Survey:
        """Decode the field, refine the registration and the staining from the calls, and repeat until settled."""
        for attempt in range(constants.MOST_SURVEYS):
            turn = part(progress, 1 - _REPEAT_SHARE**attempt, 1 - _REPEAT_SHARE ** (attempt + 1))
            solved = self._solve(aligned, turn)
            refined = self._refine(aligned, solved) if attempt < constants.MOST_SURVEYS - 1 else None
            if refined is None:
                break
            aligned = refined
            solved.clear()  # or two decodings of the field would be held at once
        calls = CallTable.joined([each.calls for each in solved])
        calls = merge_seams(calls, self.brightness(calls), aligned.spot_width, self._noise_model.focal_depth)
        return Survey(aligned, self._crop(calls, aligned), Molecules.joined([each.peaks for each in solved]))

    def survey_table(self, aligned: AlignedField, table: SpotTable) -> Survey:
        """Of spots that another program measured."""
        spots = table_spots(table, aligned.field.fov, self._settings)
        molecules = solve_table(self._backend, spots, self._likelihood)
        step = len(molecules) // constants.CHECKED_PEAKS + 1
        return Survey(aligned, _soft_calls(molecules, spots.intensities), molecules[::step])

    def call_spots(self, survey: Survey, progress: Progress) -> CallTable:
        """The calls of the chosen decoder, one for each molecule. The paper's read each plane by itself."""
        if self._decoder == "soft":
            return survey.calls
        aligned = survey.aligned
        if aligned.field.table is not None:
            spots = table_spots(aligned.field.table, aligned.field.fov, self._settings)
            return call_peaks(self._decoder, spots, aligned, self._words, self._prior, self.model.mixture)
        windows = cover_field(aligned, self._backend.tile_side(len(aligned.field.bits)))
        unmixing = self._noise_model.unmixing
        spots = find_spots(self._backend, aligned, windows, self._rule, self._settings, progress, unmixing)
        calls = call_peaks(self._decoder, spots, aligned, self._words, self._prior, self.model.mixture)
        return self._crop(merge_planes(calls, self.brightness(calls), self._words, aligned.spot_width), aligned)

    def brightness(self, calls: CallTable) -> Floats:
        """The sum of each one's intensities in its word's bits, each over its gain."""
        brightness: Floats = (calls.intensities / self._noise_model.gain * self._words[calls.word]).sum(axis=1)
        return brightness

    def displaced_calls(self, aligned: AlignedField, window: Window, *, without_sure: bool = False) -> CallTable:
        """The calls that chance makes in a window, as in `displacement.py`, or in what its sure molecules leave."""
        stack = self._read(aligned, window)
        model = FieldModel.of(self._backend, aligned, self._noise_model, self._likelihood)
        if without_sure:
            solver = TileSolver(self._backend, stack, self._rule)
            solver.solve(model)
            solver.remove_sure(model)
        displace_rounds(self._backend, stack, aligned.field.bits)
        return self._crop(self._calls_of(self._solve_stack(stack, model)), aligned)

    def displaced_spots(self, aligned: AlignedField, spots: Molecules) -> CallTable:
        """Likewise, among these spots of a table."""
        flux = displace_rows(spots.flux, aligned.field.bits)
        variance = displace_rows(spots.variance, aligned.field.bits)
        return _soft_calls(decode_table(self._backend, flux, variance, self._likelihood), flux * self._noise_model.gain)

    def heights(self, aligned: AlignedField, window: Window) -> Floats:
        """(y, x, bit): each pixel's highest value in any plane, as a share of a typical molecule's peak."""
        stack = self._read(aligned, window)
        signal = self._backend.download(stack.signal).max(axis=0)[stack.first.within(window)]
        heights: Floats = signal * 2 * np.pi * self._noise_model.typical_width**2 / self._noise_model.gain
        return heights

    def report(self, calls: CallTable, aligned: AlignedField) -> Calls:
        """With the codebook's own rows as candidates, one for each gene, and with what was corrected in the field."""
        if self.codebook.genes.have_several_words:
            calls = calls.pooled(self.codebook.genes.of_word)
        reported = Calls(
            fov=aligned.field.fov,
            zyx=calls.zyx,
            candidates=np.append(self._order, -1)[calls.candidates],
            probabilities=calls.probabilities,
            intensities=calls.intensities,
            shifts=aligned.shifts,
            findings=aligned.findings,
            backend=self._backend.description,
        )
        if aligned.field.table is not None:
            return reported
        unstained = tuple(unstained_shares(aligned).tolist())
        corrections = FieldCorrections(aligned.registration.rounds, unstained, aligned.faulty_pixels.astype(np.int32))
        return replace(reported, corrections=corrections)

    def residuals(self, refined: AlignedField) -> FieldResiduals:
        """Of a field as a survey left it."""
        model = FieldModel.of(self._backend, refined, self._noise_model, self._likelihood)
        return FieldResiduals(self._backend, refined, model, self._rule)

    def _refine(self, aligned: AlignedField, solved: list[_SolvedWindow]) -> AlignedField | None:
        """None where the change is not worth decoding the field again."""
        allowed = self._settings.corrections
        molecules = Molecules.joined([each.likely for each in solved])
        (refined,), moved = realign([aligned], [molecules], self._noise_model.jitter, allowed, shared=False)
        refined = restain(refined, molecules, self._words, self._noise_model, allowed, whole_field=True)
        restained = staining_change(aligned, refined, molecules)
        return None if moved < constants.SETTLED_FIELD_SHIFT and restained < constants.SETTLED_FIELD_GAIN else refined

    def _solve(self, aligned: AlignedField, progress: Progress) -> list[_SolvedWindow]:
        model = FieldModel.of(self._backend, aligned, self._noise_model, self._likelihood)
        windows = stack_windows(aligned, self._backend.tile_side(len(aligned.field.bits)))
        most_likely = constants.SURVEYED_MOLECULES // len(windows)
        most_peaks = constants.CHECKED_PEAKS // len(windows)

        def solve(window: Window) -> _SolvedWindow:
            molecules = self._solve_stack(self._read(aligned, window), model)
            unmasked = ~excluded(self._settings.exclusions, aligned.field.fov, molecules.yx)
            likely = np.flatnonzero((molecules.any_word > constants.LIKELY) & unmasked)
            peaks = np.flatnonzero(unmasked)
            return _SolvedWindow(
                self._calls_of(molecules),
                molecules[likely[:: len(likely) // most_likely + 1]],
                molecules[peaks[:: len(peaks) // most_peaks + 1]],
            )

        solved = []
        for each in self._backend.each(solve, windows):
            solved.append(each)
            progress(len(solved) / len(windows), "Decoding")
        return solved

    def _read(self, aligned: AlignedField, window: Window) -> TileStack:
        return read_tile_stack(self._backend, aligned, window, self._noise_model.unmixing)

    def _solve_stack(self, stack: TileStack, model: FieldModel) -> Molecules:
        solver = TileSolver(self._backend, stack, self._rule)
        solver.solve(model)
        return solver.molecules(model, constants.TILE_SEAM)

    def _calls_of(self, molecules: Molecules) -> CallTable:
        spot_area = 2 * np.pi * molecules.width[:, None] ** 2
        return _soft_calls(molecules, np.where(molecules.seen, molecules.flux * self._noise_model.gain / spot_area, 0))

    def _crop(self, calls: CallTable, aligned: AlignedField) -> CallTable:
        """Those in the first bit's image and outside the masked regions, sorted by plane, row and column."""
        rows, columns = aligned.extents[0]
        image = Window(0, rows.start, rows.stop, columns.start, columns.stop)
        yx = calls.zyx[:, 1:]
        calls = calls[image.holds(yx) & ~excluded(self._settings.exclusions, aligned.field.fov, yx)]
        return calls[np.lexsort(calls.zyx.T[::-1])]


def _soft_calls(molecules: Molecules, intensities: Floats) -> CallTable:
    posteriors = molecules.posteriors.clip(0, 1)
    calls = CallTable(molecules.zyx, molecules.candidates, posteriors, intensities.astype(np.float32))
    return calls[calls.posterior >= constants.LEAST_POSTERIOR]
