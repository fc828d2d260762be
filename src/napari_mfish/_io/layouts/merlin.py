"""MERlin and MERSCOPE folders: movies for each field and round, and a data organization that explains them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_mfish._core.codebook import Codebook
from napari_mfish._core.errors import InputError
from napari_mfish._core.experiment import Experiment
from napari_mfish._core.settings import InputSettings
from napari_mfish._io.images.dax import stage_position
from napari_mfish._io.images.formats import files_of, is_image, read_images
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.assembly import Channel, Channels, build_experiment, reordered
from napari_mfish._io.layouts.patterns import match_names
from napari_mfish._io.layouts.stage import Stage
from napari_mfish._io.messages import listed
from napari_mfish._io.paths import contents
from napari_mfish._io.tables.genes import rows_by
from napari_mfish._io.tables.organization import NO_ROUND, Entry, Movie, Organization, read_organization
from napari_mfish._io.text import key_of

_Movies = Mapping[Movie, Mapping[int, tuple[str, ...]]]  # the files that match, by field


def open_merlin(folder: Path, table: Path, codebook: Codebook, settings: InputSettings, stage: Stage) -> Experiment:
    organization = read_organization(table)
    notes = list(organization.notes)
    bits = _join(organization, codebook, notes)
    movies = _find_movies(folder, organization, bits, stage.corrections.paths)
    stains = [entry for entry in organization.entries if entry not in bits]
    if absent := [entry.channel for entry in stains if not movies[entry.movie]]:
        notes.append(f"No files were found for the stains {listed(absent)}.")
    stains = [entry for entry in stains if movies[entry.movie]]
    if any(entry.beads and not movies[entry.beads[0]] for entry in (*bits, *stains)):
        notes.append("No files were found for some of the bead images.")

    bits = _on_common_planes(table, bits, notes)
    fovs = sorted({fov for bit in bits for fov in movies[bit.movie]})
    if partial := [fov for fov in fovs if any(fov not in movies[bit.movie] for bit in bits)]:
        notes.append(f"Some rounds have no file for field {listed(partial)}.")
    first = movies[bits[0].movie]
    unplaced = not stage.positions
    origins = {fov: stage_position(Path(first[fov][0])) if unplaced and fov in first else None for fov in fovs}
    source = _Source(table, organization.first_frame, bits, stains, _rounds(bits, stains), movies, settings)
    return build_experiment(folder.name, source, origins, codebook.bit_names, stage, notes)


def _join(organization: Organization, codebook: Codebook, notes: list[str]) -> list[Entry]:
    """The row of each bit of the codebook."""
    entries, path = organization.entries, organization.path
    wanted = list(map(_plain, codebook.bit_names))
    for names in ([entry.readout for entry in entries], [entry.channel for entry in entries]):
        rows = rows_by(map(_plain, names))
        if all(name in rows for name in wanted):
            for twice in (rows[name] for name in wanted if len(rows[name]) > 1):
                lines = listed(entries[row].line for row in twice)
                raise InputError(f"{path} has {names[twice[0]]} in rows {lines}; keep one.")
            return [entries[rows[name][0]] for name in wanted]

    readouts = {_plain(entry.readout) for entry in entries}
    unnamed = all(re.fullmatch(r"(bit)?\d+|r\d+c\d+", key_of(name)) for name in wanted) and not readouts & set(wanted)
    numbered = rows_by(entry.number for entry in entries)
    numbers = range(0 if 0 in numbered else 1, len(wanted) + (0 not in numbered))
    if unnamed and all(len(numbered.get(number, ())) == 1 for number in numbers):
        notes.append(f"The codebook does not name its readouts, so its bits were joined to {path.name} by bitNumber.")
        return [entries[numbered[number][0]] for number in numbers]
    missing = [name for name in codebook.bit_names if _plain(name) not in readouts]
    raise InputError(
        f"{path} has no row for {len(missing)} of the codebook's {len(wanted)} bits ({listed(missing)}); its readouts "
        f"are {listed(entry.readout for entry in entries if entry.readout)}. Check that the two belong together."
    )


def _plain(readout: str) -> str:
    """Bit01 is bit1."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", readout.casefold())


def _find_movies(folder: Path, organization: Organization, bits: Sequence[Entry], besides: Sequence[Path]) -> _Movies:
    """Looks in the folder itself and, for what it lacks, in its subfolders."""
    wanted = {entry.movie for entry in organization.entries}
    wanted |= {entry.beads[0] for entry in organization.entries if entry.beads}
    files, folders = contents(folder, besides)
    images = [file for file in files if is_image(file)]
    movies = _match(wanted, images, organization.path)
    if not all(movies[bit.movie] for bit in bits):
        images += [file for subfolder in folders for file in contents(subfolder, besides)[0] if is_image(file)]
        movies = _match(wanted, images, organization.path)
    for bit in (bit for bit in bits if not movies[bit.movie]):
        raise InputError(
            f"No image in {folder} matches row {bit.line} of {organization.path.name}: {_described(bit.movie)}. "
            f"The names found are {listed(file.name for file in images or files)}; correct the row or the names."
        )
    return movies


def _match(wanted: set[Movie], images: Sequence[Path], table: Path) -> _Movies:
    movies: dict[Movie, dict[int, tuple[str, ...]]] = {}
    for pattern in sorted({movie.pattern for movie in wanted}):
        matches = match_names(pattern, images, table)
        groups = rows_by((match.image_type, match.round) for match in matches)
        for movie in (movie for movie in wanted if movie.pattern == pattern):
            keys = [(kind, round_) for kind in (movie.image_type, None) for round_ in (movie.round, None)]
            found = [matches[index] for key in keys for index in groups.get(key, ())]
            movies[movie] = {}
            for fov, rows in rows_by(match.fov for match in found).items():
                whole = [row for row in rows if found[row].whole]  # `a_0_1.tif` goes before `a_0_1 copy.tif`
                movies[movie][fov] = tuple(str(found[row].path) for row in whole or rows)
    return movies


def _described(movie: Movie) -> str:
    round_ = "no round" if movie.round == NO_ROUND else f"round {movie.round}"
    return f"the pattern {movie.pattern} with imageType {movie.image_type} and {round_}"


def _on_common_planes(table: Path, bits: list[Entry], notes: list[str]) -> list[Entry]:
    if len({len(bit.frames) for bit in bits}) == 1:
        if len({bit.z for bit in bits}) > 1:
            notes.append(f"The bits' z positions differ in {table.name}; their planes were paired in ascending order.")
        return bits
    common = sorted(set.intersection(*(set(bit.z) for bit in bits)))
    if not common:
        raise InputError(f"The bits of {table} have different numbers of frames and share no zPos; correct the rows.")
    notes.append(f"Only the {len(common)} z positions that every bit has in {table.name} were read.")
    return [replace(bit, frames=tuple(bit.frames[bit.z.index(z)] for z in common), z=tuple(common)) for bit in bits]


def _rounds(bits: Sequence[Entry], stains: Sequence[Entry]) -> dict[int, int]:
    """The round of each row, by its line. Rows that share a bead image, or lacking one a round, moved together."""

    def key(entry: Entry) -> tuple[int, str, int]:
        movie, frame = entry.beads or (entry.movie, -1)
        return movie.round, movie.image_type if entry.beads or movie.round == NO_ROUND else "", frame

    keys = list(dict.fromkeys([*sorted(map(key, bits)), *sorted(map(key, stains))]))
    return {entry.line: keys.index(key(entry)) for entry in (*bits, *stains)}


@dataclass(frozen=True, eq=False)
class _Source:
    table: Path
    first_frame: int
    bits: Sequence[Entry]
    stains: Sequence[Entry]
    rounds: Mapping[int, int]
    movies: _Movies
    settings: InputSettings

    def files(self, fov: int) -> list[Path]:
        names = sorted({name for found in self.movies.values() for name in found.get(fov, ())})
        return [*(file for name in names for file in files_of(Path(name))), self.table]

    def channels(self, fov: int) -> Channels:
        opened: dict[Movie, Image] = {}

        def channel(entry: Entry, movie: Movie, frames: Sequence[int]) -> Channel:
            if movie not in opened:
                opened[movie] = self._open(movie, fov)
            image = opened[movie]
            if max(frames) >= image.count:
                raise InputError(
                    f"{image.files[0]} has {image.count} frames, but row {entry.line} of {self.table.name} needs "
                    f"frame {max(frames) + self.first_frame}, counted from {self.first_frame}; check both."
                )
            counted = [frame + self.first_frame for frame in frames]
            is_run = len(frames) > 2 and counted == list(range(counted[0], counted[-1] + 1))
            numbers = f"{counted[0]} to {counted[-1]}" if is_run else listed(counted, 4)
            source = f"{image.name}, frame{'s' * (len(frames) > 1)} {numbers}"
            return Channel(list(map(image.plane, frames)), self.rounds[entry.line], entry.colour, source, entry.channel)

        z = self.bits[0].z
        bits = [channel(entry, entry.movie, entry.frames) for entry in self.bits]
        stains = [channel(entry, entry.movie, _nearest_frames(entry, z)) for entry in self.stains]
        beads = {
            self.rounds[entry.line]: channel(entry, entry.beads[0], [entry.beads[1]])
            for entry in (*self.bits, *self.stains)
            if entry.beads and self.movies[entry.beads[0]]
        }
        pixel = opened[self.bits[0].movie].microns_per_pixel
        return reordered(Channels(bits, stains, beads, pixel, z or None), self.settings)

    def _open(self, movie: Movie, fov: int) -> Image:
        names = self.movies[movie].get(fov, ())
        if not names:
            raise InputError(f"Field {fov} has no file that matches {_described(movie)}; copy the missing file.")
        if len(names) > 1:
            raise InputError(f"For field {fov}, {listed(names)} all match {_described(movie)}; keep one.")
        return read_images(Path(names[0]), pages_only=True)[0]


def _nearest_frames(stain: Entry, z: Sequence[float]) -> Sequence[int]:
    if not (z and stain.z):
        return stain.frames
    return [stain.frames[int(np.abs(np.subtract(stain.z, depth)).argmin())] for depth in z]
