"""DICOM images, through pydicom. Only values and geometry are taken, so no patient's details."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.dicom.series import (
    Frame,
    arranged,
    find_series,
    frame_count,
    read_header,
    slice_step,
    time_step,
)
from csrecover.files.formats import Source
from csrecover.files.guards import (
    DEFLATE_BEST_RATIO,
    captured_log,
    check_frames,
    check_length,
    check_size,
    damaged,
    reading,
    shape_text,
    too_short,
    without_warnings,
)
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Deferred, Parts
from csrecover.files.values import Scaling, as_no_data

_WITHOUT_COLOUR = {
    uid.JPEGLossless: "jpeg_decode",
    uid.JPEGLosslessSV1: "jpeg_decode",
    uid.JPEGLSLossless: "jpegls_decode",
    uid.JPEGLSNearLossless: "jpegls_decode",
}
# The function of imagecodecs for each compression. pydicom needs further packages for most.
_DECODERS = {
    **_WITHOUT_COLOUR,
    uid.JPEGBaseline8Bit: "jpeg_decode",
    uid.JPEGExtended12Bit: "jpeg_decode",
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),  # and High-Throughput
    **{f"1.2.840.10008.1.2.4.{number}": "jpegxl_decode" for number in (110, 111, 112)},
}
# Bytes. Programs that pad do so to the end of a disk's sector at most.
_MOST_PADDING = 512
# A compressed frame has at least a tag and a length before it.
_ITEM_BYTES = 8
# The tags of overlays are in the groups 60xx.
_OVERLAYS = 0x60
# In the patient; or else on the detector, the film, or the plane of a portal image.
_SPACINGS = (
    "PixelSpacing",
    "ImagerPixelSpacing",
    "NominalScannedPixelSpacing",
    "ImagePlanePixelSpacing",
)
# DICOM counts towards the left and the back, NIfTI towards the right and the front.
_TO_NIFTI = np.diag([-1.0, -1.0, 1.0, 1.0])


def dicom_result(path: Path) -> str:
    """NIfTI, which keeps the place in the scanner, unless the picture is in colour."""
    return ".tif" if path.is_file() and _is_colour(read_header(path)) else ".nii.gz"


def open_dicom(source: Source) -> list[Picture]:
    """A file, or a folder's series, in rescaled units, with its values left on disk."""
    with without_warnings("pydicom"):
        headers = _headers(source)
        for path, header in headers.items():
            _check_claim(path, header, source.size_limit)
        return [_picture(source, arranged(source.path, headers))]


def _headers(source: Source) -> dict[Path, Any]:
    path = source.path
    if path.is_file():
        header = read_header(path)
        series = {"": {path: header}} if "Rows" in header else {}
    else:
        series = find_series(path)
    if not series:
        raise InputError(f"{path} is truncated or holds no image; give DICOM files with pixels")
    if source.variable is None and len(series) == 1:
        return next(iter(series.values()))
    if source.variable not in series:
        listing = ", ".join(f"{name} ({len(files)} files)" for name, files in series.items())
        raise InputError(
            f"{path} holds the series {listing}; choose one, as in {path}:{next(iter(series))}"
        )
    return series[source.variable]


def _check_claim(path: Path, header: Any, size_limit: float) -> None:
    shape = (frame_count(header), header.Rows, header.Columns)
    check_size(path, shape, 1, size_limit, whole=False)
    check_frames(path, shape[0], size_limit)
    syntax = header.file_meta.get("TransferSyntaxUID")
    length = math.prod(shape) * header.BitsAllocated // 8
    if syntax and _is_encapsulated(syntax):
        length = _ITEM_BYTES * shape[0]
    elif syntax and syntax.is_deflated:
        length //= DEFLATE_BEST_RATIO
    check_length(path, "DICOM", length)


def _is_encapsulated(syntax: Any) -> bool:
    """pydicom does not know the newest compressions."""
    return syntax in _DECODERS or bool(syntax.is_encapsulated)


def _picture(source: Source, volumes: list[list[Frame]]) -> Picture:
    first = volumes[0][0]
    scalings = [[_scaling(frame) for frame in volume] for volume in volumes]
    distinct = set(itertools.chain(*scalings))
    dtype = np.result_type(*(scaling.dtype for scaling in distinct))
    plane = (first.header.Rows, first.header.Columns, 3)[: 2 + _is_colour(first.header)]
    unfolded = (len(volumes), len(volumes[0]), *plane)
    kept = [i for i, length in enumerate(unfolded) if i >= 2 or length > 1]
    shape, axes = tuple(unfolded[i] for i in kept), "".join("TZYXS"[i] for i in kept)
    check_size(source.path, shape, dtype.itemsize, source.size_limit, whole=False)
    places: dict[Path, dict[int, tuple[int, int, Scaling]]] = {}
    for time, depth in np.ndindex(unfolded[:2]):
        frame = volumes[time][depth]
        places.setdefault(frame.path, {})[frame.number] = time, depth, scalings[time][depth]
    if first.get("BurnedInAnnotation") == "YES":
        doubt(f"{source.path} has text burned into its pixels, which may name the patient")
    negative = first.get("PhotometricInterpretation") == "MONOCHROME1"
    metadata = replace(
        _geometry(source.path, volumes[0]),
        colour="rgb" if "S" in axes else "negative" if negative else "grey",
        no_data=_padding(first, *distinct) if len(distinct) == 1 else None,
        # Formats that cannot show zero as white turn the values round within this range.
        bits=first.get("BitsStored") if negative and dtype.kind == "u" else None,
        time_step=time_step([volume[0] for volume in volumes]),
    )
    data = Deferred(source.path, "DICOM", shape, dtype, partial(_parts, places), unfolded)
    return Picture(data, axes, metadata)


def _is_colour(header: Any) -> bool:
    return not str(header.get("PhotometricInterpretation", "MONOCHROME")).startswith("MONO")


def _scaling(frame: Frame) -> Scaling:
    header = frame.header
    if header.get("PhotometricInterpretation") == "PALETTE COLOR":
        return Scaling(np.dtype(f"u{header.RedPaletteColorLookupTableDescriptor[2] // 8}"))
    if header.get("ModalityLUTSequence"):
        return Scaling(np.dtype(np.uint16))
    # Floating-point pixels are the ones that do not say whether they are signed.
    kind = {0: "u", 1: "i", None: "f"}[header.get("PixelRepresentation")]
    stored = np.dtype(f"{kind}{max(1, header.BitsAllocated // 8)}")
    slope = frame.get("RescaleSlope") or frame.get("DoseGridScaling") or 1
    return Scaling(stored, float(slope), float(frame.get("RescaleIntercept", 0)))


def _padding(frame: Frame, scaling: Scaling) -> float | None:
    """The value outside a scanner's field of view."""
    number = as_no_data(frame.get("PixelPaddingValue"), scaling.stored)
    if number is None or frame.header.get("ModalityLUTSequence") or _is_colour(frame.header):
        return None
    return scaling.values(np.array([number], scaling.stored)).item()


def _geometry(path: Path, volume: list[Frame]) -> Metadata:
    first, step = volume[0], slice_step(path, volume)
    stated = next(filter(None, map(first.get, _SPACINGS)), ())
    sizes = dict(zip("YX", map(float, stated), strict=False))
    thickness = abs(float(first.get("SpacingBetweenSlices") or first.get("SliceThickness", 0)))
    sizes["Z"] = thickness if step is None else float(np.linalg.norm(step))
    spacing = {axis: size * 1000 for axis, size in sizes.items() if size > 0}
    corner, directions = first.position(), first.directions()
    if "MOSAIC" in first.get("ImageType", ()):
        doubt(f"{path} is a mosaic of slices, and is read as one picture; dcm2niix can unpack it")
        corner = None
    if corner is None or directions is None or not {"Y", "X"} <= set(spacing):
        return Metadata(spacing=spacing)
    step = directions[2] * (thickness or 1) if step is None else step
    columns = [directions[0] * sizes["X"], directions[1] * sizes["Y"], step, corner]
    affine = np.vstack([np.transpose(columns), [0, 0, 0, 1]])
    return Metadata(spacing=spacing, affine=_TO_NIFTI @ affine)


def _parts(places: dict[Path, dict[int, tuple[int, int, Scaling]]]) -> Parts:
    for path, frames in places.items():
        decoded = _decoded(path)
        for number in range(len(frames)):
            with reading(path, "DICOM"), without_warnings("pydicom"):
                numbers = next(decoded)
            time, depth, scaling = frames[number]
            yield (time, depth), scaling.values(numbers)


def _decoded(path: Path) -> Iterator[np.ndarray]:
    """The frames of a file, with colours as red, green and blue."""
    dataset = pydicom.dcmread(path, force=True)
    implicit, little = dataset.original_encoding
    plain = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    if not dataset.file_meta.get("TransferSyntaxUID"):
        dataset.file_meta.TransferSyntaxUID = plain if little else uid.ExplicitVRBigEndian
    for numbers in _frames(path, dataset):
        if dataset.PhotometricInterpretation == "PALETTE COLOR":
            yield pixels.apply_color_lut(numbers, dataset)[..., :3]
        elif dataset.get("ModalityLUTSequence"):
            yield pixels.apply_modality_lut(numbers, dataset)
        else:
            yield numbers


def _frames(path: Path, dataset: Any) -> Iterator[np.ndarray]:
    syntax, count = dataset.file_meta.TransferSyntaxUID, frame_count(dataset)
    if syntax in uid.MPEGTransferSyntaxes:
        raise InputError(f"{path} is a video ({syntax.name}); export its frames uncompressed")
    if _is_encapsulated(syntax):
        packed = list(encaps.generate_frames(dataset.PixelData, number_of_frames=count))
        if len(packed) < count:
            raise too_short(path, "DICOM")
        if len(packed) > count:
            _doubt_header(path, dataset)
    else:
        _check_plain_length(path, dataset)
    # pydicom would force a frame into the header's shape, so grey ones do not go through it.
    if syntax in _DECODERS and not (_is_colour(dataset) and _pydicom_decodes(syntax)):
        yield from (_decoded_frame(path, dataset, one) for one in packed)
    elif _pydicom_decodes(syntax):
        for index in range(count):
            with captured_log("pydicom") as log:
                numbers = pixels.pixel_array(dataset, index=index, correct_unused_bits=False)
            if any("RLE segment contains" in record.getMessage() for record in log):
                _doubt_header(path, dataset)
            yield _stored_bits(path, dataset, numbers)
    else:
        raise InputError(f"{path} is compressed as {syntax.name}; export it uncompressed")


def _pydicom_decodes(syntax: Any) -> bool:
    try:
        return bool(pixels.get_decoder(syntax).is_available)
    except NotImplementedError:
        return False


def _decoded_frame(path: Path, dataset: Any, packed: bytes) -> np.ndarray:
    """Through imagecodecs."""
    decoder = _DECODERS[dataset.file_meta.TransferSyntaxUID]
    numbers = getattr(imagecodecs, decoder)(packed)
    stated = dataset.Rows, dataset.Columns, dataset.SamplesPerPixel
    if np.atleast_3d(numbers).shape != stated or numbers.itemsize * 8 > dataset.BitsAllocated + 7:
        found = f"{shape_text(numbers.shape)} {numbers.dtype}"
        raise damaged(path, "DICOM", f"its frames are {found}, which its header contradicts")
    # The lossless codecs know nothing of colour. The others have undone their own transform.
    is_lossless = dataset.file_meta.TransferSyntaxUID in _WITHOUT_COLOUR
    if is_lossless and dataset.PhotometricInterpretation.startswith("YBR_FULL"):
        return pixels.convert_color_space(numbers, "YBR_FULL", "RGB")
    return _stored_bits(path, dataset, numbers)


def _stored_bits(path: Path, dataset: Any, numbers: np.ndarray) -> np.ndarray:
    """The numbers in the low `BitsStored` bits. Old files keep overlays in the others."""
    bits = dataset.get("BitsStored") or dataset.BitsAllocated
    if numbers.dtype.kind == "f" or bits > 32:
        return numbers
    # Most codecs know no sign, so it is the highest of the stored bits.
    sign = dataset.PixelRepresentation << (bits - 1)
    unsigned = numbers.astype(np.int64) & (2**bits - 1)
    values = (unsigned ^ sign) - sign
    has_overlay = any(tag.group >> 8 == _OVERLAYS for tag in dataset.keys())  # noqa: SIM118
    if not has_overlay and ((numbers != values) & (numbers != unsigned)).any():
        doubt(
            f"{path} holds values beyond the {bits} bits that its header states, and they have "
            "wrapped round; correct its BitsStored, or export it again"
        )
    return values


def _check_plain_length(path: Path, dataset: Any) -> None:
    """Some programs pad the pixels with zeros. Anything else after them is pixels too."""
    if "PixelData" in dataset:
        # One byte more makes the length even.
        length = pixels.utils.get_expected_length(dataset) + 1
        excess = dataset.PixelData[length:]
        is_padding = len(excess) < _MOST_PADDING and not any(excess)
        if not is_padding:
            _doubt_header(path, dataset)


def _doubt_header(path: Path, dataset: Any) -> None:
    stated = shape_text((frame_count(dataset), dataset.Rows, dataset.Columns))
    doubt(
        f"{path} holds more pixels than the {stated} of its header, so the picture may be sheared "
        "or cut; look at it, and export it again if it is"
    )
