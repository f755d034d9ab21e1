"""The type of images, masks and measurements. The engine's unknowns are a `Vector`."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
