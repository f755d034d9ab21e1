"""What a page holds of a recording besides its curve: clips to play, and spectrograms."""

import io
import wave
from typing import Any

import numpy as np
from PIL import Image

from csrecover.arrays import Array
from csrecover.pipeline.plots.embedding import address, picture_address
from csrecover.pipeline.plots.pair import Pair, ShownChannel
from csrecover.pipeline.plots.spectrogram import DECIBELS, frames_of, spectrogram

# Samples in a clip, over its channels. Three such clips add 8 MB to the page.
_MOST_PLAYED = 1_000_000
# Samples. A shorter record has no room for several windows.
_SHORTEST = 64
# Browsers play only these rates, in Hz. Other recordings are played at the nearest.
_RATES = (3000, 192_000)
_LAYERS = "before", "after", "removed"


def sound_of(pair: Pair, channels: list[ShownChannel]) -> dict[str, Any] | None:
    """None unless the pair is a recording. The clips are of its middle, in mono or stereo."""
    sound, length = pair.layout.metadata.sound, pair.shape[-1]
    if not (sound and pair.is_signal and length >= _SHORTEST):
        return None
    rate, played = sound.rate * pair.layout.metadata.enlarged, channels[:2]
    count = min(length, _MOST_PLAYED // len(played))
    start = (length - count) // 2
    clips = np.stack([_layers(pair, one, np.arange(start, start + count)) for one in played], -1)
    # One gain for all three, so that what was removed is as loud as it really was.
    clips = np.nan_to_num(clips - np.median(np.nan_to_num(clips), 1, keepdims=True))
    clips /= np.abs(clips).max() or 1
    return {
        "rate": rate,
        "start": start,
        "count": count,
        "played": len(played),
        "clips": {name: _clip(clip, rate) for name, clip in zip(_LAYERS, clips, strict=True)},
        "spectrograms": [_spectrograms(pair, one) for one in channels],
    }


def _layers(pair: Pair, channel: ShownChannel, places: Array) -> Array:
    before, after = pair.sample(channel, 0, [0], [0], places.tolist())[:, 0, 0, 0]
    return np.stack([before, after, before - after])


def _clip(values: Array, rate: int) -> str:
    stored = io.BytesIO()
    with wave.open(stored, "wb") as file:
        file.setparams((values.shape[1], 2, int(np.clip(rate, *_RATES)), 0, "NONE", ""))
        file.writeframes(np.round(values * 32767).astype("i2").tobytes())
    return address("audio/wav", stored.getvalue())


def _spectrograms(pair: Pair, channel: ShownChannel) -> dict[str, Any]:
    """On one scale of colours, with the first and last sample on which a column is centred."""
    from matplotlib import colormaps

    frames = frames_of(pair.shape[-1])
    places, back = np.unique(frames, return_inverse=True)
    layers = _layers(pair, channel, places)[:, back.reshape(frames.shape)]
    levels = np.array([spectrogram(layer) for layer in layers])
    shares = (1 + (levels - levels.max()) / DECIBELS).clip(0)[:, ::-1]
    pictures = (Image.fromarray(colormaps["magma"](one, bytes=True)[..., :3]) for one in shares)
    return {
        "centres": frames[[0, -1]].mean(1).tolist(),
        **{
            n: picture_address(p, "jpeg", quality=85)
            for n, p in zip(_LAYERS, pictures, strict=True)
        },
    }
