"""The formats of scientific images, stacks and volumes."""

from csrecover.files.description import REAL_TYPES, Capacity, Format, by_suffix
from csrecover.methods.hooks import hookimpl

_FORMATS = [
    # Before TIFF, whose signature a DICOM file may start with.
    Format(
        "DICOM",
        (".dcm", ".dicom", ".dic", ".ima"), rb".{128}DICM", "dicom.reader:open_dicom",
        result="dicom.reader:dicom_result", series="dicom.series:series_in", also=(None,),
    ),
    Format(
        "TIFF",
        (".tif", ".tiff", ".btf", ".tf2", ".tf8"), rb"II[*+]\0|MM\0[*+]",
        "tiff.reader:open_tiff_images", "tiff.writer:write_tiff", "tiff.writer:create_tiff",
        capacity=Capacity(least_axes=2, several=True), in_folders=True, shows_negative=True,
    ),
    Format(
        "NIfTI",
        (".nii", ".nii.gz"), rb".{344}n\+1\0|....n\+2\0", "nifti:open_nifti", "nifti:write_nifti",
        capacity=Capacity(most_axes=7), in_folders=True,
    ),
    Format(
        "FITS",
        (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fit.fz", ".fz"),
        rb"SIMPLE  =", "fits:open_fits", "fits:write_fits", result="fits:fits_result",
        package="astropy", extra="fits",
        capacity=Capacity((*REAL_TYPES, "float16"), several=True), variables=True, in_folders=True,
    ),
    Format(
        "MRC",
        (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".preali", ".ccp4", ".mrc.gz", ".map.gz"),
        rb".{208}MAP[ \0]", "mrc:open_mrc", "mrc:write_mrc", "mrc:create_mrc",
        fits_creator="mrc:fits_creator", finisher="mrc:finish_mrc", package="mrcfile", extra="mrc",
        capacity=Capacity(least_axes=2, most_axes=4),
        also=(None,), shared=(".map", ".rec", ".st", ".ali"), in_folders=True,
    ),
    Format(
        "Zarr",
        (".zarr",), None, "zarr.reader:open_zarr", creator="zarr.writer:create_zarr",
        finisher="zarr.writer:finish_zarr", package="zarr", extra="zarr",
        capacity=Capacity(least_axes=2, several=True, axes="[CS]?T?XYZ?"), variables=True,
        in_folders=True, markers=("zarr.json", ".zgroup", ".zarray"),
    ),
]  # fmt: skip


@hookimpl
def csrecover_formats() -> dict[str, Format]:
    return by_suffix(_FORMATS)
