"""How large an input may be. Anything past these is refused before memory is allocated for it."""

from napari_mfish._core.errors import InputError

MAX_BITS = 1024
MAX_WORDS = 100_000
MAX_TEXT_BYTES = 64 * 2**20  # a codebook, prior, manifest or settings file
MAX_TABLE_ENTRIES = 20_000_000
MAX_SPOT_TABLE_BYTES = 2**30
MAX_PLANE_PIXELS = 2**30
MAX_PLANES = 1_000_000  # in one file or one field
MAX_PATTERN_LENGTH = 1000
MAX_FOLDER_DEPTH = 6  # levels of subfolders that are searched for images
MAX_FOLDER_ENTRIES = 2_000_000


def check_limit(source: object, count: int, limit: int, what: str) -> None:
    """Refuse `source`, a file or its description, if its `count` of `what`, a plural noun, is past the `limit`."""
    if count > limit:
        raise InputError(f"{source} has {count:,} {what}, and the limit is {limit:,}; check that it is the right file.")
