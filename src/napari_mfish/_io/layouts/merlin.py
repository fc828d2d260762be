"""MERlin and MERSCOPE folders: movies for each field and round, and a data organization that explains them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.formats import files_of, is_image, read_frames
from napari_mfish._io.images.image import Image
from napari_mfish._io.images.readers.dax import stage_position
from napari_mfish._io.layouts.assembly import build_experiment
from napari_mfish._io.layouts.channels import Channel, Channels, reordered
from napari_mfish._io.layouts.discovery import Folder, find_organization
from napari_mfish._io.layouts.instrument import Instrument
from napari_mfish._io.layouts.patterns import NameMatch, match_names
from napari_mfish._io.layouts.scheme import Scheme
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.tables.organization import NO_ROUND, Movie, Organization, OrganizationRow, read_organization
from napari_mfish._io.text import key_of

_MOST_FRAMES_LISTED = 4  # in the words that say where a bit comes from

_FilesByField = Mapping[int, tuple[str, ...]]  # as text, which is quicker to pickle than paths
_Movies = Mapping[Movie, _FilesByField]


def open_merlin(path: Path, scheme: Scheme, instrument: Instrument) -> Experiment:
    """`path` is a folder with a data organization, or that table itself."""
    folder = Folder.of(path).path
    organization = read_organization(find_organization(path, scheme.settings) or path)
    notes = list(organization.notes)
    bits = _rows_of_bits(organization, scheme.bit_names, notes)
    movies = _find_movies(folder, organization, bits, instrument.images)

    stains = [row for row in organization.rows if row not in bits]
    if absent := [row.channel for row in stains if not movies[row.movie]]:
        notes.append(f"No files were found for the stains {listed(absent)}.")
    stains = [row for row in stains if movies[row.movie]]
    if any(row.beads and not movies[row.beads.movie] for row in (*bits, *stains)):
        notes.append("No files were found for some of the bead images.")

    bits = _on_common_planes(organization.path, bits, notes)
    fovs = sorted({fov for bit in bits for fov in movies[bit.movie]})
    if incomplete := [fov for fov in fovs if any(fov not in movies[bit.movie] for bit in bits)]:
        notes.append(f"Some rounds have no file for field {listed(incomplete)}.")
    origins: dict[int, tuple[float, float] | None] = dict.fromkeys(fovs)
    if not instrument.positions:
        for fov, names in movies[bits[0].movie].items():
            origins[fov] = stage_position(Path(names[0]))
    rounds = _number_rounds(bits, stains)
    source = _Source(organization.path, organization.first_frame, bits, stains, rounds, movies, scheme.settings)
    return build_experiment(folder.name, source, origins, scheme.bit_names, instrument, notes)


def _rows_of_bits(organization: Organization, bit_names: Sequence[str], notes: list[str]) -> list[OrganizationRow]:
    """The row of each bit of the codebook: by its readout's name, or else its channel's, or else its number."""
    rows = organization.rows
    path = organization.path
    wanted = [_normalised(name) for name in bit_names]
    for names in ([row.readout for row in rows], [row.channel for row in rows]):
        by_name = indices_by(map(_normalised, names))
        if all(name in by_name for name in wanted):
            for indices in (by_name[name] for name in wanted):
                if len(indices) > 1:
                    lines = listed(rows[index].line for index in indices)
                    raise InputError(f"{path} has {names[indices[0]]} in rows {lines}; keep one.")
            return [rows[by_name[name][0]] for name in wanted]

    readouts = {_normalised(row.readout) for row in rows}
    only_numbered = all(re.fullmatch(r"(bit)?\d+|r\d+c\d+", key_of(name)) for name in wanted)
    by_number = indices_by(row.bit_number for row in rows)
    first = 0 if 0 in by_number else 1
    numbered = [by_number.get(number, []) for number in range(first, first + len(wanted))]
    if only_numbered and readouts.isdisjoint(wanted) and all(len(indices) == 1 for indices in numbered):
        notes.append(f"The codebook does not name its readouts, so its bits were joined to {path.name} by bitNumber.")
        return [rows[index] for [index] in numbered]

    missing = [name for name in bit_names if _normalised(name) not in readouts]
    raise InputError(
        f"{path} has no row for {len(missing)} of the codebook's {len(wanted)} bits ({listed(missing)}); its readouts "
        f"are {listed(row.readout for row in rows if row.readout)}. Check that the two belong together."
    )


def _normalised(readout: str) -> str:
    """Bit01 is bit1."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", readout.casefold())


def _find_movies(
    folder: Path, organization: Organization, bits: Sequence[OrganizationRow], besides: Sequence[Path]
) -> _Movies:
    """Looks in the folder itself and, for what it lacks, in its subfolders."""
    wanted = {row.movie for row in organization.rows}
    wanted |= {row.beads.movie for row in organization.rows if row.beads}
    files, folders = contents(folder, besides)
    images = [file for file in files if is_image(file)]
    movies = _match(wanted, images, organization.path)
    if not all(movies[bit.movie] for bit in bits):
        images += [file for subfolder in folders for file in contents(subfolder, besides).files if is_image(file)]
        movies = _match(wanted, images, organization.path)
    for bit in bits:
        if not movies[bit.movie]:
            raise InputError(
                f"No image in {folder} matches row {bit.line} of {organization.path.name}: {_described(bit.movie)}. "
                f"The names found are {listed(file.name for file in images or files)}; correct the row or the names."
            )
    return movies


def _match(wanted: set[Movie], images: Sequence[Path], table: Path) -> _Movies:
    movies = {}
    for pattern in sorted({movie.pattern for movie in wanted}):
        matches = match_names(pattern, images, table)
        by_type_and_round = indices_by((match.image_type, match.round) for match in matches)
        for movie in (movie for movie in wanted if movie.pattern == pattern):
            # A name without a type or a round serves for any.
            keys = [(image_type, round_) for image_type in (movie.image_type, None) for round_ in (movie.round, None)]
            movies[movie] = _by_field([matches[index] for key in keys for index in by_type_and_round.get(key, ())])
    return movies


def _by_field(matches: Sequence[NameMatch]) -> _FilesByField:
    files = {}
    for fov, indices in indices_by(match.fov for match in matches).items():
        whole = [index for index in indices if matches[index].whole]  # `a_0_1.tif` goes before `a_0_1 copy.tif`
        files[fov] = tuple(str(matches[index].path) for index in whole or indices)
    return files


def _described(movie: Movie) -> str:
    round_ = "no round" if movie.round == NO_ROUND else f"round {movie.round}"
    return f"the pattern {movie.pattern} with imageType {movie.image_type} and {round_}"


def _on_common_planes(table: Path, bits: list[OrganizationRow], notes: list[str]) -> list[OrganizationRow]:
    """The rows with the same number of frames each."""
    if len({len(bit.frames) for bit in bits}) == 1:
        if len({bit.z for bit in bits}) > 1:
            notes.append(f"The bits' z positions differ in {table.name}; their planes were paired in ascending order.")
        return bits
    common = sorted(set.intersection(*(set(bit.z) for bit in bits)))
    if not common:
        raise InputError(f"The bits of {table} have different numbers of frames and share no zPos; correct the rows.")
    notes.append(f"Only the {len(common)} z positions that every bit has in {table.name} were read.")
    return [replace(bit, frames=tuple(bit.frames[bit.z.index(z)] for z in common), z=tuple(common)) for bit in bits]


class _RoundKey(NamedTuple):
    """Equal for the rows that moved together: those that share a bead image or, lacking one, a round."""

    round: int
    image_type: str = ""
    bead_frame: int = -1


def _round_key(row: OrganizationRow) -> _RoundKey:
    if row.beads:
        return _RoundKey(row.beads.movie.round, row.beads.movie.image_type, row.beads.frame)
    if row.movie.round == NO_ROUND:
        return _RoundKey(NO_ROUND, row.movie.image_type)
    return _RoundKey(row.movie.round)


def _number_rounds(bits: Sequence[OrganizationRow], stains: Sequence[OrganizationRow]) -> dict[int, int]:
    """The round of each row, by its line. They count from 0, and those that hold only stains come last."""
    keys = list(dict.fromkeys([*sorted(map(_round_key, bits)), *sorted(map(_round_key, stains))]))
    return {row.line: keys.index(_round_key(row)) for row in (*bits, *stains)}


@dataclass(frozen=True, eq=False)
class _Source:
    table: Path
    first_frame: int
    bits: Sequence[OrganizationRow]
    stains: Sequence[OrganizationRow]
    rounds: Mapping[int, int]  # by each row's line
    movies: _Movies
    settings: InputSettings

    def files(self, fov: int) -> list[Path]:
        names = sorted({name for found in self.movies.values() for name in found.get(fov, ())})
        return [*(file for name in names for file in files_of(Path(name))), self.table]

    def channels(self, fov: int) -> Channels:
        @cache
        def opened(movie: Movie) -> Image:
            return self._open(movie, fov)

        z = self.bits[0].z
        bits = [self._channel(row, opened(row.movie), row.frames) for row in self.bits]
        stains = [self._channel(row, opened(row.movie), _nearest_frames(row, z)) for row in self.stains]
        beads = {}
        for row in (*self.bits, *self.stains):
            if row.beads and self.movies[row.beads.movie]:
                beads[self.rounds[row.line]] = self._channel(row, opened(row.beads.movie), [row.beads.frame])
        microns_per_pixel = opened(self.bits[0].movie).microns_per_pixel
        return reordered(Channels(bits, stains, beads, microns_per_pixel, z or None), self.settings.bit_order)

    def _open(self, movie: Movie, fov: int) -> Image:
        names = self.movies[movie].get(fov, ())
        if not names:
            raise InputError(f"Field {fov} has no file that matches {_described(movie)}; copy the missing file.")
        if len(names) > 1:
            raise InputError(f"For field {fov}, {listed(names)} all match {_described(movie)}; keep one.")
        return read_frames(Path(names[0]))

    def _channel(self, row: OrganizationRow, image: Image, frames: Sequence[int]) -> Channel:
        as_in_table = [frame + self.first_frame for frame in frames]
        if max(frames) >= image.count:
            raise InputError(
                f"{image.files[0]} has {image.count} frames, but row {row.line} of {self.table.name} needs "
                f"frame {max(as_in_table)}, counted from {self.first_frame}; check both."
            )
        planes = [image.plane(frame) for frame in frames]
        source = f"{image.name}, {_named_frames(as_in_table)}"
        return Channel(planes, self.rounds[row.line], row.colour, source, row.channel)


def _named_frames(frames: list[int]) -> str:
    if len(frames) == 1:
        return f"frame {frames[0]}"
    if len(frames) > 2 and frames == list(range(frames[0], frames[-1] + 1)):
        return f"frames {frames[0]} to {frames[-1]}"
    return f"frames {listed(frames, _MOST_FRAMES_LISTED)}"


def _nearest_frames(stain: OrganizationRow, z: Sequence[float]) -> Sequence[int]:
    """The stain's frame for each of the bits' z positions."""
    if not (z and stain.z):
        return stain.frames
    distances = np.abs(np.subtract.outer(z, stain.z))
    return [stain.frames[nearest] for nearest in distances.argmin(axis=1)]
