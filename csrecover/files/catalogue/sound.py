"""Formats that hold sound."""

from csrecover.files.description import Capacity, Format, by_suffix
from csrecover.methods.hooks import hookimpl

_FORMATS = [
    Format(
        "WAV",
        (".wav", ".wave", ".bwf", ".rf64"), rb"(RIFF|RF64|BW64)....WAVE", "sound.wav:open_wav",
        "sound.wav:write_wav", "sound.wav:create_wav", in_folders=True,
        capacity=Capacity(("uint8", "int16", "int32", "float32", "float64"), is_sound=True),
    ),
    Format(
        "FLAC",
        (".flac",), rb"fLaC", "sound.flac:open_flac", "sound.flac:write_flac",
        viewer="sound.flac:view_flac", package="soundfile", extra="sound", in_folders=True,
        capacity=Capacity(("uint8", "int16", "int32"), is_sound=True), also=(None,),
    ),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
