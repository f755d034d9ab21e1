"""The formats of microscope makers, which are read but not written."""

from functools import partial

from csrecover.files.description import Format, by_suffix
from csrecover.methods.hooks import hookimpl

_microscope = partial(
    Format, result="microscopes.acquisition:ome_result", variables=True, in_folders=True
)

_FORMATS = [
    _microscope(
        "ND2",
        (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ", "microscopes.nd2:open_nd2",
        package="nd2", extra="nd2",
    ),
    _microscope(
        "LIF",
        (".lif",), rb"p\0\0\0....\*....<\0", "microscopes.lif:open_lif",
        package="liffile", extra="lif",
    ),
    _microscope(
        "CZI",
        (".czi",), rb"ZISRAWFILE", "microscopes.czi:open_czi", package="pylibCZIrw", extra="czi",
    ),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
