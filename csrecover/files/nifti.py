"""NIfTI-1 and NIfTI-2, plain or gzipped, through nibabel and in its order: x, y, z, time."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

import nibabel
import numpy as np

from csrecover.doubts import doubt
from csrecover.errors import InputError
from csrecover.files.formats import Source
from csrecover.files.guards import check_length, check_size, is_gzipped, opened, packing
from csrecover.files.picture import Metadata, Picture
from csrecover.files.raw import Deferred, Parts, RawArray, in_file_order, stream_parts
from csrecover.files.values import Scaling

_AXES = "XYZTC"
# Files that leave the unit out mean millimetres.
_MICROMETRES = {1: 1e6, 2: 1e3, 3: 1.0}
_SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}
_LONGEST_SIDE_OF_NIFTI_1 = 32_767
# Degrees. Positions that are rounded to a few digits make up less of a tilt than this.
_LEAST_TILT = 0.02
_WIDER = {"bool": "uint8", "float16": "float32"}


def open_nifti(source: Source) -> list[Picture]:
    """The image in rescaled units, with its values left on disk."""
    path, header = source.path, _read_header(source.path)
    shape, offset = header.get_data_shape(), header.get_data_offset()
    scaling = _scaling(header)
    if scaling.stored.kind not in "iufc":
        raise InputError(f"{path} holds packed colours; save each as a volume, or save a TIFF")
    check_size(path, shape, scaling.dtype.itemsize, source.size_limit, whole=False)
    check_length(path, "NIfTI", offset + math.prod(shape) * scaling.stored.itemsize)
    data: RawArray | Deferred
    if scaling.is_identity and not is_gzipped(path):
        data = RawArray(path.resolve(), offset, shape, scaling.stored, fortran_order=True)
    else:
        parts = partial(_parts, path, header)
        data = Deferred(path, "NIfTI", shape, scaling.dtype, parts, fortran_order=True)
    metadata = Metadata(
        spacing=_spacing(header), time_step=_time_step(header), x_first=True, native=header
    )
    return [Picture(data, _AXES[: len(shape)].ljust(len(shape), "?"), metadata)]


def _read_header(path: Path) -> Any:
    with opened(path) as file:
        second = file.read(8)[4:] == b"n+2\0"
        file.seek(0)
        header = (nibabel.Nifti2Header if second else nibabel.Nifti1Header).from_fileobj(
            file, check=False
        )
    # As nibabel's own loader does, but without its remarks on the terminal.
    header.check_fix(logger=_Silent(), error_level=40)
    if not header.get_data_offset():
        header.set_data_offset(header.single_vox_offset)
    return header


class _Silent:
    def log(self, level: int, message: str) -> None:
        pass


def _scaling(header: Any) -> Scaling:
    slope, intercept = header.get_slope_inter()
    return Scaling(header.get_data_dtype(), slope or 1.0, intercept or 0.0)


def _spacing(header: Any) -> dict[str, float]:
    sizes, unit = header.get_zooms()[:3], int(header["xyzt_units"]) % 8
    if unit not in _MICROMETRES and set(sizes) == {1}:
        return {}
    # Through text, or 0.8 in single precision would become 800.0000119 micrometres.
    lengths = (float(str(size)) * _MICROMETRES.get(unit, 1e3) for size in sizes)
    return {axis: size for axis, size in zip(_AXES, lengths, strict=False) if 0 < size < math.inf}


def _time_step(header: Any) -> float | None:
    seconds = float(header["pixdim"][4]) * _SECONDS.get(int(header["xyzt_units"]) & 56, 0)
    return seconds if header["dim"][0] > 3 and 0 < seconds < math.inf else None


def _parts(path: Path, header: Any) -> Parts:
    scaling, shape = _scaling(header), header.get_data_shape()
    for box, numbers in stream_parts(path, header.get_data_offset(), shape[::-1], scaling.stored):
        yield box[::-1], scaling.values(numbers).T


def write_nifti(file: IO[bytes], path: Path, pictures: Sequence[Picture]) -> None:
    """Write with the source's header if that was NIfTI, and otherwise from the calibration."""
    picture = pictures[0]
    if isinstance(picture.metadata.native, nibabel.Nifti1Header):
        data, header = picture.data, picture.metadata.native.copy()
        factors = [picture.enlargement(axis) for axis in picture.axes[:3].ljust(3, "?")]
        steps = header["pixdim"].copy()
        header.set_data_shape(data.shape)
        header["pixdim"] = steps  # A single volume may state its time step too.
        _enlarge(header, factors)
    else:
        data = _in_nifti_order(picture)
        header = _new_header(picture, data.shape)
    if not _scaling(header).holds(data):
        header.set_data_dtype(_WIDER.get(data.dtype.name, data.dtype))
        header.set_slope_inter(1, 0)
    header.set_data_offset(0)  # so that nibabel finds the end of the extensions
    with packing(file, path) as stream:
        header.write_to(stream)
        stream.write(bytes(header.get_data_offset() - stream.tell()))
        for part in in_file_order(data.T):
            stream.write(_scaling(header).numbers(part).tobytes())


def _enlarge(header: Any, factors: list[int]) -> None:
    """Divide the voxels, while the edges of the volume stay where they are."""
    if max(factors) == 1:
        return
    finer = _to_coarse_voxels(factors)
    sform, sform_code = header.get_sform(coded=True)
    qform, qform_code = header.get_qform(coded=True)
    if qform_code:
        header.set_qform(qform @ finer, int(qform_code))
    else:
        header["pixdim"][1:4] /= factors
    if sform_code:
        header.set_sform(sform @ finer, int(sform_code))
    slice_axis = header.get_dim_info()[2]
    if slice_axis is None or factors[slice_axis] > 1:
        for timing in ("slice_code", "slice_start", "slice_end", "slice_duration"):
            header[timing] = 0


def _to_coarse_voxels(factors: list[int]) -> np.ndarray:
    steps = 1 / np.array(factors)
    return nibabel.affines.from_matvec(np.diag(steps), (steps - 1) / 2)


def _in_nifti_order(picture: Picture) -> np.ndarray:
    """Axes by their letters; one that the picture lacks has length 1."""
    named = [axis for axis in _AXES if axis in picture.axes]
    others = [i for i, axis in enumerate(picture.axes) if axis not in _AXES]
    data = picture.data.transpose([*map(picture.axes.index, named), *others])
    last = _AXES.index("T") if others else 0
    last = max([last, *map(_AXES.index, named)])
    return np.expand_dims(data, [i for i in range(last + 1) if _AXES[i] not in named])


def _new_header(picture: Picture, shape: tuple[int, ...]) -> Any:
    large = max(shape) > _LONGEST_SIDE_OF_NIFTI_1
    header = nibabel.Nifti2Header() if large else nibabel.Nifti1Header()
    header.set_data_shape(shape)
    metadata = picture.metadata
    if metadata.affine is None:
        affine = np.diag([*(metadata.spacing.get(axis, 1e3) / 1e3 for axis in "XYZ"), 1])
    else:
        affine = metadata.affine @ _to_coarse_voxels([picture.enlargement(axis) for axis in "XYZ"])
    code = "aligned" if metadata.affine is None else "scanner"
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    if metadata.affine is None and metadata.unoriented:
        header["qform_code"] = header["sform_code"] = 0
    if tilt := _tilt(affine):
        # A qform is a rotation and voxel sizes, and cannot state a shear.
        header["qform_code"] = 0
        doubt(
            f"the slices are tilted by {tilt:.1f}° against their stack, as by a gantry; only the "
            "NIfTI's sform can say so, and a program that ignores it will show a sheared volume"
        )
    if metadata.time_step:
        header["pixdim"][4] = metadata.time_step
    header.set_xyzt_units("mm" if metadata.spacing else None, "sec" if metadata.time_step else None)
    return header


def _tilt(affine: np.ndarray) -> float:
    """The most degrees by which two axes miss a right angle; 0 if that is mere rounding."""
    directions = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    cosine = np.abs(directions.T @ directions - np.eye(3)).max()
    tilt = math.degrees(math.asin(min(cosine, 1)))
    return tilt if tilt > _LEAST_TILT else 0.0
