"""Formats that hold bare numbers."""

from csrecover.files.description import REAL_TYPES, Capacity, Format, by_suffix
from csrecover.methods.hooks import hookimpl

_FORMATS = [
    Format(
        "NumPy",
        (".npy",), rb"\x93NUMPY", "array_formats:read_npy", "array_formats:write_npy",
        "array_formats:create_npy", array=True, in_folders=True,
    ),
    Format(
        "NumPy archive",
        (".npz",), rb"PK\x03\x04|PK\x05\x06", "array_formats:read_npz", "array_formats:write_npz",
        array=True, variables=True,
    ),
    Format(
        "MATLAB",
        (".mat",), rb"MATLAB [57]", "matlab.variables:read_matlab", "matlab.variables:write_matlab",
        capacity=Capacity((*REAL_TYPES, "complex64", "complex128"), size=2**32 - 2**10),
        array=True, variables=True, vectors=True, also=(None, "HDF5"),
    ),
    Format(
        "HDF5",
        (".h5", ".hdf5", ".hdf", ".he5", ".hd5", ".nxs", ".nx", ".nx5", ".nexus", ".mrd"),
        rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n",
        "hdf5:open_dataset", "hdf5:write_hdf5", "hdf5:create_hdf5",
        array=True, variables=True,
    ),
    Format(
        "BART",
        (".cfl",), None, "array_formats:open_cfl", "array_formats:write_cfl",
        capacity=Capacity(most_axes=16), array=True, sidecar=".hdr",
    ),
    Format(
        "Matrix Market",
        (".mtx", ".mm"), rb"%%MatrixMarket", "array_formats:read_matrix",
        "array_formats:write_matrix", capacity=Capacity(most_axes=2), array=True, vectors=True,
    ),
    Format(
        "text",
        (".csv", ".tsv", ".txt", ".dat", ".tlt", ".rawtlt"), None,
        "text.tables:read_text", "text.tables:write_text",
        capacity=Capacity(most_axes=2), array=True, vectors=True, also=(None,),
    ),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
