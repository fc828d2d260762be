"""Light turned into counts, with the faults that stay in place however the specimen moves."""

import numpy as np

from napari_mfish._core.arrays import Floats, Ints
from napari_mfish._simulation.parameters import Scene
from napari_mfish._simulation.randomness import Stream

# The range of counts that a faulty pixel adds: far above any spot if it is hot, and about a spot's height if warm.
_HOT_COUNTS = (2000, 8000)
_WARM_COUNTS = (200, 500)


class Camera:
    """One camera for every image of an experiment."""

    def __init__(self, scene: Scene, seed: int) -> None:
        self._scene = scene
        rng = Stream.FAULTY_PIXELS.rng(seed)
        hot = rng.uniform(*_HOT_COUNTS, scene.hot_pixels)
        warm = rng.uniform(*_WARM_COUNTS, scene.warm_pixels)
        self._excess_counts = np.rint(np.concatenate([hot, warm]))
        faults = scene.hot_pixels + scene.warm_pixels + scene.dead_pixels
        chosen = rng.choice(scene.shape[0] * scene.shape[1], faults, replace=False)
        self.faulty_pixels: Ints = np.column_stack(np.unravel_index(chosen, scene.shape))  # hot, warm, then dead

    def expose(self, light: Floats, rng: np.random.Generator) -> Ints:
        """One frame of 16-bit counts from `light`, the expected photons as (y, x)."""
        scene = self._scene
        if scene.vignetting:
            light = light * self._transmission()
        electrons = rng.poisson(light.clip(0)) + scene.read_noise * rng.standard_normal(light.shape, np.float32)
        counts: Floats = np.rint(scene.camera_offset + scene.camera_gain * electrons)
        bright, dead = np.split(self.faulty_pixels, [len(self._excess_counts)])
        counts[bright[:, 0], bright[:, 1]] += self._excess_counts
        counts[dead[:, 0], dead[:, 1]] = scene.camera_offset
        return counts.clip(0, np.iinfo(np.uint16).max).astype(np.uint16)

    def _transmission(self) -> Floats:
        """The profile of a Gaussian beam, 1 at the centre."""
        height, width = self._scene.shape
        y_squared = (np.arange(height) - (height - 1) / 2) ** 2
        x_squared = (np.arange(width) - (width - 1) / 2) ** 2
        corner_squared = y_squared[0] + x_squared[0]
        at_corner = 1 - self._scene.vignetting
        return np.outer(at_corner ** (y_squared / corner_squared), at_corner ** (x_squared / corner_squared))
