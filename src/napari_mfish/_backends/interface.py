"""What a back end provides. A stack is (y, x, bit); a binned stack has one value for each block of pixels."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from numpy.typing import NDArray

from napari_mfish._backends.layout import Array, Cells, Likelihood, Molecules
from napari_mfish._core.progress import Progress
from napari_mfish._core.threads import Item, Outcome


class Backend(Protocol):
    xp: Any  # numpy or cupy
    description: str  # which back end this is, and why

    def upload(self, array: NDArray[Any]) -> Array: ...

    def download(self, array: Array) -> NDArray[Any]: ...

    def prepare(self, progress: Progress) -> None:
        """Compile or load the kernels."""

    def tile_side(self, bits: int) -> int:
        """How many pixels of a side to work on at once."""

    def table_rows(self, bits: int) -> int:
        """How many rows of a table to work on at once."""

    def each(self, work: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """`map`, on as many threads as suit the device."""

    def resample(self, planes: Array, sources: Array, height: int, width: int) -> Array:
        """A stack of this size from (bit, y, x) planes, by Catmull-Rom interpolation among 4 x 4 of their pixels.

        `sources` (bit, row, column, 2) holds the (y, x) at which every NODE_STEP-th pixel is read; those between follow
        linearly. Its last row and column lie beyond the stack's, and no source is nearer than 2 px to a plane's edge.
        """

    def blur(self, stack: Array, taps: Array) -> Array:
        """Filter along y and x with an odd number of symmetric taps, repeating the edge."""

    def bin_pixels(self, stack: Array, block: int) -> Array:
        """The mean of each block. The stack's sides are multiples of it."""

    def subtract_binned(self, stack: Array, binned: Array, block: int) -> None:
        """Subtract a binned stack, interpolated linearly between the blocks' centres."""

    def score(self, stack: Array, taps: Array, weights: Array, block: int, lit: int) -> Array:
        """Blur, multiply by the binned weights, and take each pixel's mean of its second to `lit`-th largest bit.

        `lit` is at most 4. With 1, the largest is taken.
        """

    def subtract_molecules(self, stack: Array, molecules: Molecules, cells: Cells) -> None:
        """Subtract each molecule's light. Each must still lie in its cell."""

    def sweep(
        self, stack: Array, variance: Array, block: int, molecules: Molecules, cells: Cells, likelihood: Likelihood
    ) -> None:
        """Measure, decode and move each molecule in turn, given its neighbours.

        Cells go in four chequerboard passes, so that the cells of one pass may run at once.
        """

    def posteriors(self, values: Array, variances: Array, likelihood: Likelihood) -> tuple[Array, Array, Array]:
        """Decode a table in units of the gains, with one variance for each bit: its state, words and LIT row."""
