"""Every image under a folder, each once: a file, or one of the fields in a file."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from napari_mfish._core.errors import InputError
from napari_mfish._io.grouping import indices_by
from napari_mfish._io.images.formats import is_image, read_images, read_own_images
from napari_mfish._io.images.image import Image
from napari_mfish._io.layouts.paths.pieces import outline_of, without_identifiers
from napari_mfish._io.layouts.roles import role_word, without_number
from napari_mfish._io.limits import MAX_FOLDER_DEPTH, MAX_FOLDER_ENTRIES, check_limit
from napari_mfish._io.paths import contents

_FORMS_TRIED = 30  # of the files' names; a file of each is opened, to see whether it holds just one image
_RESULT_FILE = "run.json"


@dataclass(frozen=True, slots=True)
class Entry:
    path: Path
    name: str  # its path within the input, and after a further slash its title if its file holds several
    index: int = 0  # among the file's images
    of: int = 1  # how many it holds
    with_siblings: bool = False  # whether those include the images of the files that continue it
    spans_files: bool = False  # whether its planes may lie in other files too

    def read(self) -> Image:
        images = read_images(self.path) if self.with_siblings else read_own_images(self.path)
        if len(images) != self.of:
            raise InputError(
                f"{self.path} holds {len(images)} images where {self.of} were expected; check that it belongs to this "
                "experiment, or leave it out with the pattern option."
            )
        return images[self.index]


def images_in(folder: Path, besides: Sequence[Path] = ()) -> list[Path]:
    """The images in a folder and below it, in natural order. Folders of results are passed over."""
    images: list[Path] = []
    entries = 0
    waiting = [(folder, MAX_FOLDER_DEPTH)]
    while waiting:
        current, levels = waiting.pop()
        files, folders = contents(current, besides)
        entries += len(files) + len(folders)
        check_limit(folder, entries, MAX_FOLDER_ENTRIES, "files or more")
        images += [path for path in (*files, *folders) if is_image(path)]
        waiting += [(path, levels - 1) for path in reversed(folders) if levels and _is_searched(path)]
    return images


def nearest_images(folder: Path, images: Sequence[Path]) -> list[Path]:
    """Those in the folder itself, or else in its subfolders that are numbered as rounds or fields, with any stains."""
    depth = len(folder.parts)
    if own := [path for path in images if len(path.parts) == depth + 1]:
        return own
    in_subfolders = [path for path in images if len(path.parts) == depth + 2]
    subfolders = {path.parts[depth] for path in in_subfolders}
    numbered = {name for name in subfolders if name.isdecimal() or without_number(name, "round", "field") != name}
    wanted = numbered | set(filter(role_word, subfolders)) if numbered else set()
    return [path for path in in_subfolders if path.parts[depth] in wanted]


def _is_searched(subfolder: Path) -> bool:
    leads_back = subfolder.is_symlink() and subfolder.parent.resolve().is_relative_to(subfolder.resolve())
    return not (leads_back or is_image(subfolder) or (subfolder / _RESULT_FILE).exists())


def entries_of(folder: Path, paths: Sequence[Path]) -> list[Entry]:
    """Files are opened only if some hold several images, or a part of one."""
    start = len(folder.parts)
    entries = [Entry(path, without_identifiers("/".join(path.parts[start:]))) for path in paths]
    forms = list(indices_by(outline_of(entry.name) for entry in entries).values())[:_FORMS_TRIED]
    tried = {index for indices in forms for index in (indices[0], indices[-1])}
    if all(_is_one_image(paths[index]) for index in tried):
        return entries

    held: dict[Entry, list[Image]] = {}
    continued: set[Path] = set()
    for entry in entries:
        if entry.path not in continued:
            opened, images = _opened(entry)
            held[opened] = images
            continued.update(file for image in images for file in image.files)
    return _with_titles(held)


def titles_of(images: Sequence[Image]) -> list[str]:
    """Their own, or else their numbers."""
    titles = [image.title.strip().replace("/", " ") for image in images]
    if all(titles) and len(set(titles)) == len(titles):
        return titles
    return [f"series{index}" for index in range(len(images))]


def _is_one_image(path: Path) -> bool:
    try:
        images = read_own_images(path)
    except InputError:
        return True  # loading its field will say what is wrong
    return len(images) == 1 and (path.is_dir() or not any(map(is_image, set(images[0].files) - {path})))


def _opened(entry: Entry) -> tuple[Entry, list[Image]]:
    """With the images that begin in its file, and where these are several, with those in its continuations."""
    with suppress(InputError):
        own = read_own_images(entry.path)
        if len(own) > 1:
            return replace(entry, with_siblings=True, spans_files=True), read_images(entry.path)
        return replace(entry, spans_files=True), own
    return entry, [Image(entry.name, "", (), [].__getitem__)]


def _with_titles(held: dict[Entry, list[Image]]) -> list[Entry]:
    if all(len(images) <= 1 for images in held.values()):
        return [entry for entry, images in held.items() if images]
    titles = {entry: titles_of(images) for entry, images in held.items()}
    several = [own for own in titles.values() if len(own) > 1]
    # Titles that carry the file's own name, or its time, do not say which images belong together.
    are_shared = len({title for own in several for title in own}) == max(map(len, several))
    suffixes = {entry.path.suffix for entry, own in titles.items() if len(own) > 1}
    entries = []
    for entry, own in titles.items():
        for index, title in enumerate(own):
            name = f"{entry.name}/{title if are_shared else f'series{index}'}"
            is_alone = len(own) == 1 and (entry.path.suffix not in suffixes or not held[entry][0].title)
            entries.append(replace(entry, name=entry.name if is_alone else name, index=index, of=len(own)))
    return entries
