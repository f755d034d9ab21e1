"""What the user asked for, in a form that can travel to a worker."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Settings:
    """The same for every file of a run."""

    choices: dict[str, Any] = field(default_factory=dict)  # passed to `restore` as they are
    upscale: int = 1
    kspace: bool = False
    tile: int | None = None
    blur: str | None = None
    kernel: np.ndarray | None = None  # the values of `blur`, when it names a file
    missing: str | None = None
    reference: str | None = None
    plot: Path | None = None
    axes: str | None = None
    size_limit: float | None = None
