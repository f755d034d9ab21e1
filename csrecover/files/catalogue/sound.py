"""Formats that hold sound."""

from functools import partial

from csrecover.files.description import Capacity, Format, by_suffix
from csrecover.methods.hooks import hookimpl

_TYPES = ("uint8", "int16", "int32", "float32", "float64")
_decoded = partial(
    Format,
    reader="sound.libsndfile:open_sound",
    package="soundfile",
    extra="sound",
    in_folders=True,
)
_lossless = partial(
    _decoded, writer="sound.libsndfile:write_sound", viewer="sound.libsndfile:view_sound"
)
_lossy = partial(_decoded, result="sound.wav:lossless_suffix")

_FORMATS = [
    Format(
        "WAV",
        (".wav", ".wave", ".bwf", ".rf64", ".amb"), rb"(RIF[FX]|RF64|BW64)....WAVE",
        "sound.wav:open_wav", "sound.wav:write_wav", "sound.wav:create_wav", in_folders=True,
        capacity=Capacity(_TYPES, is_sound=True),
    ),
    # An ID3 tag may come first, as in an MP3 file.
    _lossless(
        "FLAC", (".flac",), rb"fLaC", also=(None, "MP3"),
        capacity=Capacity(_TYPES[:3], is_sound=True),
    ),
    _lossless(
        "AIFF", (".aiff", ".aif", ".aifc"), rb"FORM....AIF[FC]",
        capacity=Capacity(_TYPES, size=2**32 - 2**26, is_sound=True),
    ),
    _lossy("OGG", (".ogg", ".oga", ".opus"), rb"OggS\0"),
    _lossy("MP3", (".mp3",), rb"ID3[\x02-\x04]\0|\xff[\xe2\xe3\xf2\xf3\xfa\xfb]", also=(None,)),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
