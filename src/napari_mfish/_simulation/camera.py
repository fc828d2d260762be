"""Light turned into counts, with the faults that stay in place however the specimen moves."""

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._simulation.chance import Stream
from napari_mfish._simulation.knobs import Scene

_HOT_COUNTS = (2000, 8000)
_WARM_COUNTS = (200, 500)


class Camera:
    def __init__(self, scene: Scene, seed: int) -> None:
        rng = Stream.FAULTY_PIXELS.rng(seed)
        hot = rng.uniform(*_HOT_COUNTS, scene.hot_pixels)
        warm = rng.uniform(*_WARM_COUNTS, scene.warm_pixels)
        self._scene = scene
        self._excess = np.rint(np.concatenate([hot, warm]))
        chosen = rng.choice(scene.shape[0] * scene.shape[1], len(self._excess) + scene.dead_pixels, replace=False)
        self.faulty_pixels: Ints = np.column_stack(np.unravel_index(chosen, scene.shape))  # hot, warm, then dead

    def expose(self, light: Floats, rng: np.random.Generator) -> Ints:
        scene = self._scene
        if scene.vignetting:
            light = light * self._transmission()
        electrons = rng.poisson(light.clip(0)) + scene.read_noise * rng.standard_normal(light.shape, np.float32)
        counts: Floats = np.rint(scene.camera_offset + scene.camera_gain * electrons)
        bright, dead = np.split(self.faulty_pixels, [len(self._excess)])
        counts[bright[:, 0], bright[:, 1]] += self._excess
        counts[dead[:, 0], dead[:, 1]] = scene.camera_offset
        return counts.clip(0, np.iinfo(np.uint16).max).astype(np.uint16)

    def _transmission(self) -> Floats:
        """The profile of a Gaussian beam, 1 at the centre."""
        y, x = (np.arange(size) - (size - 1) / 2 for size in self._scene.shape)
        kept = 1 - self._scene.vignetting
        corner = y[0] ** 2 + x[0] ** 2
        return np.outer(kept ** (y**2 / corner), kept ** (x**2 / corner))
