"""The `ct` suite: whole reconstructions of a simulated scan, scored by PSNR."""

from collections.abc import Callable
from functools import partial

from csrecover.benchmark.images import scored
from csrecover.benchmark.suite import Outcome, Suite, Task
from csrecover.engine.method import Method
from csrecover.methods.hooks import hookimpl
from csrecover.progress import Progress

_SIDE = 128
_VIEWS = (20, 45, 120)
# The noise of each ray, where the longest line integral is about 35.
_DOSES = {"high dose": 0.05, "low dose": 0.7}


def _prepare(views: int, dose: str) -> Callable[[Method, Progress], Outcome]:
    from csrecover.ct.simulation import phantom, simulate_scan
    from csrecover.files.picture import Picture

    scan = simulate_scan(Picture.of_array(phantom(_SIDE)), 0, noise=_DOSES[dose], views=views)
    return scored(scan.truth, scan.repair)


@hookimpl
def csrecover_suites() -> list[Suite]:
    tasks = [
        Task(
            f"{views} views",
            partial(_prepare, views, dose),
            n=_SIDE**2,
            start=dose,
            measure="PSNR (dB)",
        )
        for views in _VIEWS
        for dose in _DOSES
    ]
    return [Suite("ct", tasks, summary="Tomography of a phantom from 20 to 120 views")]
