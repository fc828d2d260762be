"""What the soft decoder's molecules explain of the images, and what they leave."""

from dataclasses import dataclass

import numpy as np

from napari_mfish._backends.interface import Backend
from napari_mfish._core.arrays import Floats
from napari_mfish._core.progress import Progress
from napari_mfish._core.results import AlignedField
from napari_mfish._decoding.field_model import FieldModel
from napari_mfish._decoding.solver import TileSolver
from napari_mfish._imaging.filters import gaussian_blur, gaussian_taps
from napari_mfish._imaging.peaks import PeakRule
from napari_mfish._imaging.tile_stacks import TileStack, read_tile_stack, stack_windows
from napari_mfish._imaging.tiles import Tile, Window, seen_at

_PATCH_RADIUS = 6.0  # spot widths, which take in a spot's first rings
_CONTEXT = 20.0  # spot widths solved around a spot, so that its neighbours and its background come out as in the field
_KEPT_BITS = 2
_LARGEST = float(np.finfo(np.float16).max)


@dataclass(frozen=True, eq=False)
class SpotFit:
    """The pixels around a spot, as (z, y, x, bit) in camera counts. They are 0 where a bit is missing."""

    data: Floats  # registered and corrected, and without the background
    residual: Floats

    @property
    def model(self) -> Floats:
        """The light of the spot's molecule and of its neighbours."""
        return self.data - self.residual


@dataclass(frozen=True, eq=False)
class FieldResiduals:
    """Solves windows of a field again, since a decoding keeps no pixels."""

    backend: Backend
    aligned: AlignedField
    model: FieldModel
    rule: PeakRule

    def around(self, yx: Floats) -> SpotFit:
        """Centred on the pixel that holds `yx`."""
        height, width = self.aligned.registration.shape
        y, x = np.rint(yx).astype(int).clip(0, (height - 1, width - 1)).tolist()
        reach = round(_CONTEXT * self.aligned.spot_width)
        stack, solver = self._solve(
            Window(0, max(y - reach, 0), min(y + reach + 1, height), max(x - reach, 0), min(x + reach + 1, width))
        )
        radius = round(_PATCH_RADIUS * self.aligned.spot_width)  # within the tile's margin, even at the field's edge
        patch = (slice(None), *stack.first.within(Window(0, y - radius, y + radius + 1, x - radius, x + radius + 1)))
        residual = solver.residual(self.model)[patch]
        places = np.argwhere(np.ones(residual.shape[:3])) + np.array([0.0, y - radius, x - radius])
        seen = seen_at(self.aligned, places).reshape(residual.shape)
        return SpotFit(self.backend.download(stack.signal)[patch] * seen, residual * seen)

    def largest(self, progress: Progress) -> Floats:
        """(2, z, y, x): the largest and the second largest residual of the bits, in standard deviations of noise.

        A stray probe lights one bit and a molecule several, so the second tells them apart. Neither is below 0.
        Only the tiles at work hold every bit, and the whole is in half precision, so a large stack fits in memory.
        """
        field = self.aligned.field
        largest = np.zeros((_KEPT_BITS, *field.images[0].shape), np.float16)
        windows = stack_windows(self.aligned, self.backend.tile_side(len(field.bits)))  # the decoding's own
        for done, (window, part) in enumerate(zip(windows, self.backend.each(self._largest_in, windows), strict=True)):
            largest[..., window.top : window.bottom, window.left : window.right] = part
            progress((done + 1) / len(windows), "Finding what is left")
        return largest

    def _solve(self, window: Window) -> tuple[TileStack, TileSolver]:
        stack = read_tile_stack(self.backend, self.aligned, window, self.model.noise_model.unmixing)
        solver = TileSolver(self.backend, stack, self.rule)
        solver.solve(self.model)
        return stack, solver

    def _largest_in(self, window: Window) -> Floats:
        stack, solver = self._solve(window)
        inside = stack.first.within(window)
        planes = zip(stack.planes, solver.residual(self.model), strict=True)
        ranked = [-np.sort(-self._in_noise(tile, left)[inside])[..., :_KEPT_BITS] for tile, left in planes]
        return np.moveaxis(np.clip(ranked, 0, _LARGEST), -1, 0)

    def _in_noise(self, tile: Tile, residual: Floats) -> Floats:
        """Averaged under a spot, since a dim molecule is lost in the noise of single pixels."""
        variance = self.backend.download(tile.variance) * self.model.likelihood.noise_scale
        whitened = residual / np.sqrt(variance).repeat(tile.block, axis=0).repeat(tile.block, axis=1)
        averaged = gaussian_blur(self.backend, self.backend.upload(whitened), tile.spot_width)
        taps = gaussian_taps(tile.spot_width)
        noise_left = (taps**2).sum() / taps.sum() ** 2
        in_noise: Floats = self.backend.download(averaged) / noise_left
        return in_noise
