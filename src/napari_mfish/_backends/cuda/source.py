"""The text of the CUDA kernels, with the constants that they share with Python."""

from collections.abc import Iterator
from importlib.resources import files

from napari_mfish._backends import layout

KERNELS = ("resample", "blur", "bin_pixels", "subtract_binned", "score", "subtract_molecules", "sweep", "posteriors")
SCRATCH_ROWS = 10 + layout.GRID_POINTS + layout.BIT_ROWS  # for each thread; the kernels assert that it is enough
_PARTS = ("common.cu", "images.cu", "posterior.cu", "molecules.cu")


def kernel_source() -> str:
    defines = [
        f"#define {name} ({value}{'f' if isinstance(value, float) else ''})"
        for name, value in (*_layout_constants(), ("SCRATCH_ROWS", SCRATCH_ROWS))
    ]
    parts = [f'#line 1 "{name}"\n{(files(__package__) / name).read_text("utf-8")}' for name in _PARTS]
    return "\n".join(defines + parts)


def _layout_constants() -> Iterator[tuple[str, float]]:
    """The items of a tuple or a dictionary go by NAME_key."""
    for name, value in vars(layout).items():
        if not name.isupper():
            continue
        if isinstance(value, tuple | dict):
            items = value.items() if isinstance(value, dict) else enumerate(value)
            yield from ((f"{name}_{key}", item) for key, item in items)
        else:
            yield name, value
