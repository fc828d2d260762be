"""Short names for array types, and what stands in for an array that is read lazily."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Volume(Protocol):
    """Pixels as (z, y, x), already reoriented. `volume[z, rows, columns]` reads little more than that part."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, key: Any, /) -> Any: ...
