"""The `mri` suite: whole reconstructions of simulated scans, scored by PSNR."""

from collections.abc import Callable
from functools import partial
from typing import Any

from csrecover.benchmark.images import scored
from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.engine.method import Method
from csrecover.methods.hooks import hookimpl
from csrecover.progress import Progress

_SIDE = 64
_SAMPLING: dict[str, dict[str, Any]] = {"lines": {"sample": 0.3}, "spokes": {"spokes": 24}}
_COILS = (4,)


def _prepare(sampling: str, coils: int) -> Callable[[Method, Progress], Outcome]:
    from csrecover.files.picture import Picture
    from csrecover.mri.simulation import phantom, simulate_mri

    head = Picture.of_array(phantom(_SIDE))
    scan = simulate_mri(head, 0, coils=coils, **_SAMPLING[sampling])
    return scored(scan.truth, scan.repair)


@hookimpl
def csrecover_suites() -> list[Suite]:
    tasks = [
        Task(name, partial(_prepare, name, n), n=_SIDE**2, start=f"{n} coils", measure="PSNR (dB)")
        for name in _SAMPLING
        for n in _COILS
    ]
    return [Suite("mri", tasks, summary="Random lines and radial spokes of a head phantom")]
