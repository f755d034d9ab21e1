"""Eight frames of 256×256 from one coded exposure, beside GAP-TV (Yuan, 2016) at one weight.

    python performance/snapshot.py

The target is at most three times the CPU time of GAP-TV, in 60 iterations.
"""

import os
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import csrecover

TOY = "CSRECOVER_TOY" in os.environ
SIDE = 32 if TOY else 256


def filmed() -> np.ndarray:
    """A camera that pans, and a disc that crosses the scene the other way."""
    scene, (rows, columns) = data.camera() / 255, np.indices((SIDE, SIDE))
    frames = []
    for frame in range(8):
        view = ndimage.shift(scene, (0.4 * frame, 1.3 * frame))[60 : 60 + SIDE, 130 : 130 + SIDE]
        disc = np.hypot(rows - 0.7 * SIDE, columns - 0.8 * SIDE + 3 * frame) < SIDE / 10
        frames.append(np.where(disc, 0.9, view))
    return np.array(frames)


def gap_tv(A: csrecover.Operator, exposure: np.ndarray) -> np.ndarray:
    """Generalised alternating projection, with five of Chambolle's steps on each frame."""
    coverage = np.maximum(A @ np.ones(A.shape), 1)
    x, accumulated = A.H @ (exposure / coverage), exposure
    for _ in range(60):
        seen = A @ x
        accumulated = accumulated + exposure - seen
        x = x + A.H @ ((accumulated - seen) / coverage)
        x = denoise_tv_chambolle(x, 0.1, max_num_iter=5, channel_axis=0)
    return x


def timed(name: str, solve: Callable[[], np.ndarray], truth: np.ndarray) -> float:
    start = time.process_time()
    error = np.mean((solve() - truth) ** 2)
    seconds = time.process_time() - start
    print(f"{name:10} {-10 * np.log10(error):5.1f} dB  {seconds:5.1f} s", flush=True)
    return seconds


if __name__ == "__main__":
    video = filmed()
    masks = (np.random.default_rng(0).random(video.shape) < 0.5).astype(float)
    A = csrecover.Operator(lambda x: (masks * x).sum(0), lambda y: masks * y, masks.shape)
    exposure = A @ video
    # Loads the compiled loops, which is not part of the work.
    csrecover.restore(video[:, :32, :32], time_axis=0, noise=0.05)
    theirs = timed("GAP-TV", partial(gap_tv, A, exposure), video)
    ours = timed("csrecover", lambda: csrecover.recover(A, exposure, axes="TYX").image, video)
    print(f"ratio {ours / theirs:.2f}, for a target of at most 3")
