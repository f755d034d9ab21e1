"""The instrument behind `csrecover mri`: files of raw k-space."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.formats import format_of_name
from csrecover.files.guards import reading
from csrecover.files.naming import split_spec
from csrecover.files.suitability import PHOTO_FORMATS
from csrecover.instrument import Instrument
from csrecover.mri.layout import COMPLEX_FORMATS
from csrecover.mri.readers.arrays import open_maps, open_trajectory, read_noise_scan
from csrecover.mri.readers.opening import is_siemens, open_raw, refuse_foreign
from csrecover.mri.recording import Companions, MriRecording

# The formats that hold k-space, and the suffix of a result from each.
_RESULTS = {
    "BART": ".cfl",
    "HDF5": ".nii.gz",
    "NumPy": ".npy",
    "NumPy archive": ".npy",
    "MATLAB": ".npy",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class MriFiles(Instrument):
    """`saved` says where the "maps" and the "phase" are to go, if anywhere."""

    mark = ".reconstructed"
    before_title = "zero filling"
    companion_fields = ("trajectory", "maps", "noise_scan")

    axes: str | None = None
    shape: tuple[int, ...] | None = None
    trajectory: str | None = None
    maps: str | None = None
    noise_scan: str | None = None
    separate_frames: bool = False
    saved: Mapping[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        maps, phase = self.saved.get("maps"), self.saved.get("phase")
        if maps and format_of_name(maps) not in COMPLEX_FORMATS:
            raise InputError(f"{maps} could not keep complex maps; use .npy, .cfl, .mat or .h5")
        if phase and format_of_name(phase) in PHOTO_FORMATS:
            raise InputError(f"{phase} could not keep radians; use .nii.gz, .tif or .npy")

    def open(self, source: str, output: Path) -> MriRecording:
        limit = self.size_limit
        raw = open_raw(source, self.axes, self.trajectory is None, limit)
        companions = Companions(
            shape=self.shape,
            trajectory=open_trajectory(self.trajectory, raw, limit) if self.trajectory else None,
            maps=open_maps(self.maps, raw, limit) if self.maps else None,
            noise_scan=read_noise_scan(self.noise_scan, limit) if self.noise_scan else None,
        )
        return MriRecording.opened(
            raw, companions, self.options, output, self.separate_frames, self.saved
        )

    def inputs_of(self, name: str, excluded: Collection[Path]) -> list[str]:
        if self.is_one_input(name):
            return [name]
        others = {path.resolve() for path in excluded}
        with reading(Path(name), "folder"):
            files = [path for path in sorted(Path(name).iterdir()) if path.is_file()]
        found = [
            str(path)
            for path in files
            if (format_of_name(path) in _RESULTS or is_siemens(path))
            and not (path.name.startswith(".") or f"{self.mark}." in path.name)
            and path.resolve() not in others
        ]
        if not found:
            for path in files:
                refuse_foreign(path)
            raise InputError(f"{name} holds no .cfl, .h5, .dat, .npy or .mat file; name the scans")
        return found

    def suffix_for(self, source: str) -> str:
        path = split_spec(source)[0]
        is_dat = path.suffix.lower() == ".dat"
        return _RESULTS.get(format_of_name(path) or "", ".nii.gz" if is_dat else ".npy")
