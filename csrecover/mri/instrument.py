"""The instrument behind `csrecover mri`: files of raw k-space."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from csrecover.errors import InputError
from csrecover.files.arrays import read_array
from csrecover.files.formats import format_of_name
from csrecover.files.guards import reading
from csrecover.files.images import find_source
from csrecover.files.naming import split_spec
from csrecover.instrument import Instrument
from csrecover.mri.readers.arrays import open_kspace, open_maps, open_trajectory
from csrecover.mri.readers.series import Series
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
    mark = ".reconstructed"
    before_title = "zero filling"
    companion_fields = ("trajectory", "maps", "noise_scan")

    axes: str | None = None
    shape: tuple[int, ...] | None = None
    trajectory: str | None = None
    maps: str | None = None
    noise_scan: str | None = None

    def open(self, source: str, output: Path) -> MriRecording:
        series, limit = self._series(source), self.size_limit
        companions = Companions(
            shape=self.shape,
            trajectory=open_trajectory(self.trajectory, series, limit) if self.trajectory else None,
            maps=open_maps(self.maps, series, limit) if self.maps else None,
            noise_scan=read_array(self.noise_scan, size_limit=limit) if self.noise_scan else None,
        )
        return MriRecording.opened(series, companions, self.options, output)

    def inputs_of(self, name: str, excluded: Collection[Path]) -> list[str]:
        if self.is_one_input(name):
            return [name]
        others = {path.resolve() for path in excluded}
        with reading(Path(name), "folder"):
            files = [path for path in sorted(Path(name).iterdir()) if path.is_file()]
        found = [
            str(path)
            for path in files
            if format_of_name(path) in _RESULTS
            and not (path.name.startswith(".") or f"{self.mark}." in path.name)
            and path.resolve() not in others
        ]
        if not found:
            raise InputError(f"{name} holds no .cfl, .h5, .npy, .npz or .mat file; name the scans")
        return found

    def suffix_for(self, source: str) -> str:
        return _RESULTS.get(format_of_name(split_spec(source)[0]) or "", ".npy")

    def _series(self, spec: str) -> Series:
        source = find_source(spec, self.size_limit)
        if source.kind == "HDF5" and self.axes is None:
            from csrecover.files.hdf5 import open_hdf5
            from csrecover.mri.readers.fastmri import open_fastmri
            from csrecover.mri.readers.ismrmrd import is_ismrmrd, open_ismrmrd

            with open_hdf5(source.path) as file:
                if is_ismrmrd(group := file.get(source.variable or "dataset")):
                    return open_ismrmrd(source.path, group, source.size_limit)
                if source.variable is None and "kspace" in file:
                    return open_fastmri(source.path, file, source.size_limit)
        return open_kspace(spec, self.axes, self.trajectory is None, self.size_limit)
