"""Frames that were each measured alike, as the data of one series."""

from dataclasses import replace

import numpy as np

from csrecover.recovery.data.base import Gaussian
from csrecover.recovery.domain import Domain
from csrecover.recovery.operators.base import LinearMap
from csrecover.recovery.operators.frames import Framewise, unfolded
from csrecover.recovery.operators.sampling import Sampling


def over_frames(data: Gaussian, frames: int) -> Gaussian:
    """Of an image whose planes list the `frames` of each channel in turn. It gains an axis T."""
    if frames == 1:
        return data
    operator: LinearMap = Framewise(data.operator, frames)
    values = data.data
    if isinstance(data.operator, Sampling) and data.sees_pixels:
        # Pixels stay pixels, which priors denoise in closed form.
        known = data.operator.known
        known = None if known is None else unfolded(np.broadcast_to(known, values.shape), frames)
        values, operator = unfolded(values, frames), Sampling(operator.shape, known)
    own = data.domain
    domain = Domain.in_time(
        operator.shape, own.origin, is_colour=own.is_colour, is_spectral=own.is_spectral
    )
    return replace(data, operator=operator, data=values, domain=domain)
