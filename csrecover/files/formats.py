"""The table of formats. A new format is one module, and one row here.

A row names its functions as "module:function", so that only the library in use is ever imported:

    reader(source: Source) -> list[Picture]
    writer(file, path, pictures)                       `file` is open; `path` is its future name
    creator(file, path, pictures) -> list[RawArray]    all but the values, to be filled in pieces
    viewer(path, picture) -> array                     reads a written file; its writer streams
    fits_creator(path, picture) -> bool                if the creator does not suit every picture
    finisher(path, pictures)                           completes it, once the values are there
    result(path) -> str                                the suffix of a result that loses nothing
    series(folder) -> list[str]                        the inputs that a folder's files make up

A format that is a folder has no writer, and its creator is handed that folder in place of a file.
"""

import math
import pkgutil
import re
from dataclasses import dataclass
from functools import partial
from os.path import isfile  # That of Path raises where it may not look.
from pathlib import Path
from typing import Any

_INTEGERS = tuple(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
_REAL = ("bool", *_INTEGERS, "float32", "float64")


@dataclass(frozen=True)
class Source:
    """A file to read, and how."""

    path: Path
    kind: str
    variable: str | None
    size_limit: float  # in gigabytes of decoded values
    skip_gaps: bool = False  # in a column of text, whose length the caller can confirm


@dataclass(frozen=True)
class Capacity:
    """What a format can hold."""

    types: tuple[str, ...] | None = None  # None is any
    samples: tuple[int, ...] | None = None  # of a pixel, where a file is one flat image
    side: float = math.inf
    least_axes: int = 1
    most_axes: int = 32
    size: float = math.inf  # in bytes
    several: bool = False  # separate images
    is_sound: bool = False
    axes: str | None = None  # a pattern for the letters in alphabetical order, if not any will do


@dataclass(frozen=True)
class Format:
    """How to recognise, read and write one kind of file."""

    suffixes: tuple[str, ...]  # the usual one first
    signature: bytes | None  # a pattern for the first bytes
    reader: str
    writer: str | None = None
    creator: str | None = None
    viewer: str | None = None
    fits_creator: str | None = None
    finisher: str | None = None
    result: str | None = None
    series: str | None = None
    package: str | None = None  # to install, if its library is optional
    extra: str | None = None  # of csrecover, which brings that package
    capacity: Capacity = Capacity()
    size_limit: float = 100.0
    array: bool = False  # bare numbers, with no word on what their axes are
    variables: bool = False  # `file:name` picks one
    vectors: bool = False  # a signal is stored as a matrix of one row or column
    shows_negative: bool = False  # a picture whose zero is white keeps its look
    in_folders: bool = False  # taken up when its folder is the input
    also: tuple[str | None, ...] = ()  # what else its first bytes may look like
    shared: tuple[str, ...] = ()  # those of its suffixes that unrelated files have too
    markers: tuple[str, ...] = ()  # if it is a folder: the files of which it holds at least one
    sidecar: str | None = None  # the suffix of a second file that belongs to it

    def matches(self, head: bytes) -> bool:
        """Whether a file that starts with these bytes is of this format."""
        return bool(self.signature and re.match(self.signature, head, re.DOTALL))


_photo = partial(Format, size_limit=2.0, in_folders=True, shows_negative=True)
_microscope = partial(
    Format, result="microscopes.acquisition:ome_result", variables=True, in_folders=True
)

FORMATS = {
    "PNG": _photo(
        (".png",), rb"\x89PNG\r\n\x1a\n", "photos.png:read_png", "photos.png:write_png",
        capacity=Capacity(("bool", "uint8", "uint16"), (1, 2, 3, 4), 1_000_000, least_axes=2),
    ),
    "JPEG": _photo(
        (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "photos.pillow:read_photo",
        "photos.pillow:write_photo", result="photos.pillow:jpeg_result",
        capacity=Capacity(("uint8",), (1, 3), 65_500, least_axes=2),
    ),
    "BMP": _photo(
        (".bmp",), rb"BM.{0,13}\0", "photos.pillow:read_photo", "photos.pillow:write_photo",
        result="photos.pillow:bmp_result",
        capacity=Capacity(("bool", "uint8"), (1, 3), 2**31 - 1, least_axes=2),
    ),
    "WebP": _photo(
        (".webp",), rb"RIFF....WEBP", "photos.pillow:read_photo", "photos.pillow:write_photo",
        result="photos.pillow:png_result",
        capacity=Capacity(("uint8",), (1, 3, 4), 16_383, least_axes=2),
    ),
    "HEIC": _photo(
        (".heic", ".heif", ".hif"), rb"....ftyp(he[iv][cxms]|m[is]f1)", "photos.heic:read_heic",
        result="photos.pillow:png_result", package="pi-heif", extra="heic",
    ),
    # Before TIFF, whose signature a DICOM file may start with.
    "DICOM": Format(
        (".dcm", ".dicom", ".dic", ".ima"), rb".{128}DICM", "dicom.reader:open_dicom",
        result="dicom.reader:dicom_result", series="dicom.series:series_in", also=(None,),
    ),
    "TIFF": Format(
        (".tif", ".tiff", ".btf", ".tf2", ".tf8"), rb"II[*+]\0|MM\0[*+]",
        "tiff.reader:open_tiff_images", "tiff.writer:write_tiff", "tiff.writer:create_tiff",
        capacity=Capacity(least_axes=2, several=True), in_folders=True, shows_negative=True,
    ),
    "NIfTI": Format(
        (".nii", ".nii.gz"), rb".{344}n\+1\0|....n\+2\0", "nifti:open_nifti", "nifti:write_nifti",
        capacity=Capacity(most_axes=7), in_folders=True,
    ),
    "FITS": Format(
        (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fit.fz", ".fz"),
        rb"SIMPLE  =", "fits:open_fits", "fits:write_fits", result="fits:fits_result",
        package="astropy", extra="fits",
        capacity=Capacity((*_REAL, "float16"), several=True), variables=True, in_folders=True,
    ),
    "MRC": Format(
        (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".preali", ".ccp4", ".mrc.gz", ".map.gz"),
        rb".{208}MAP[ \0]", "mrc:open_mrc", "mrc:write_mrc", "mrc:create_mrc",
        fits_creator="mrc:fits_creator", finisher="mrc:finish_mrc", package="mrcfile", extra="mrc",
        capacity=Capacity(least_axes=2, most_axes=4),
        also=(None,), shared=(".map", ".rec", ".st", ".ali"), in_folders=True,
    ),
    "ND2": _microscope(
        (".nd2",), rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP  ", "microscopes.nd2:open_nd2",
        package="nd2", extra="nd2",
    ),
    "LIF": _microscope(
        (".lif",), rb"p\0\0\0....\*....<\0", "microscopes.lif:open_lif",
        package="liffile", extra="lif",
    ),
    "CZI": _microscope(
        (".czi",), rb"ZISRAWFILE", "microscopes.czi:open_czi", package="pylibCZIrw", extra="czi",
    ),
    "WAV": Format(
        (".wav", ".wave", ".bwf", ".rf64"), rb"(RIFF|RF64|BW64)....WAVE", "sound.wav:open_wav",
        "sound.wav:write_wav", "sound.wav:create_wav", in_folders=True,
        capacity=Capacity(("uint8", "int16", "int32", "float32", "float64"), is_sound=True),
    ),
    "FLAC": Format(
        (".flac",), rb"fLaC", "sound.flac:open_flac", "sound.flac:write_flac",
        viewer="sound.flac:view_flac", package="soundfile", extra="sound", in_folders=True,
        capacity=Capacity(("uint8", "int16", "int32"), is_sound=True), also=(None,),
    ),
    "Zarr": Format(
        (".zarr",), None, "zarr.reader:open_zarr", creator="zarr.writer:create_zarr",
        finisher="zarr.writer:finish_zarr", package="zarr", extra="zarr",
        capacity=Capacity(least_axes=2, several=True, axes="[CS]?T?XYZ?"), variables=True,
        in_folders=True, markers=("zarr.json", ".zgroup", ".zarray"),
    ),
    "NumPy": Format(
        (".npy",), rb"\x93NUMPY", "array_formats:read_npy", "array_formats:write_npy",
        "array_formats:create_npy", array=True, in_folders=True,
    ),
    "NumPy archive": Format(
        (".npz",), rb"PK\x03\x04|PK\x05\x06", "array_formats:read_npz", "array_formats:write_npz",
        array=True, variables=True,
    ),
    "MATLAB": Format(
        (".mat",), rb"MATLAB [57]", "matlab.variables:read_matlab", "matlab.variables:write_matlab",
        capacity=Capacity((*_REAL, "complex64", "complex128"), size=2**32 - 2**10),
        array=True, variables=True, vectors=True, also=(None, "HDF5"),
    ),
    "HDF5": Format(
        (".h5", ".hdf5", ".hdf", ".he5", ".hd5", ".nxs", ".nx", ".nx5", ".nexus", ".mrd"),
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n",
        "hdf5:open_dataset", "hdf5:write_hdf5", "hdf5:create_hdf5",
        array=True, variables=True,
    ),
    "BART": Format(
        (".cfl",), None, "array_formats:open_cfl", "array_formats:write_cfl",
        capacity=Capacity(most_axes=16), array=True, sidecar=".hdr",
    ),
    "Matrix Market": Format(
        (".mtx", ".mm"), rb"%%MatrixMarket", "array_formats:read_matrix",
        "array_formats:write_matrix", capacity=Capacity(most_axes=2), array=True, vectors=True,
    ),
    "text": Format(
        (".csv", ".tsv", ".txt", ".dat", ".tlt", ".rawtlt"), None,
        "text.tables:read_text", "text.tables:write_text",
        capacity=Capacity(most_axes=2), array=True, vectors=True, also=(None,),
    ),
}  # fmt: skip

# The furthest that any signature reaches.
HEAD_BYTES = 2056


def function(name: str) -> Any:
    """The function that a row names."""
    return pkgutil.resolve_name(f"{__package__}.{name}")


def known_suffix(path: Path) -> str:
    """The end of a name that says its format, such as ".NII.gz"; empty if there is none."""
    name = path.name.lower()
    ends = (end for row in FORMATS.values() for end in row.suffixes if name[1:].endswith(end))
    return next((path.name[-len(end) :] for end in ends), "")


def format_of_name(path: Path) -> str | None:
    """The format that a file's suffix stands for."""
    suffix = known_suffix(path).lower()
    return next((kind for kind, row in FORMATS.items() if suffix in row.suffixes), None)


def is_folder_format(path: Path) -> bool:
    """Whether a name stands for a format that is a folder."""
    kind = format_of_name(path)
    return bool(kind and FORMATS[kind].markers)


def format_of_folder(path: Path) -> str | None:
    """The format of a folder that is one array or image, by the files in it."""
    marked = (kind for kind, row in FORMATS.items() for name in row.markers if isfile(path / name))  # noqa: PTH113
    return next(marked, None)


def format_of_bytes(head: bytes) -> str | None:
    """The format whose signature a file starts with."""
    return next((kind for kind, row in FORMATS.items() if row.matches(head)), None)
