"""The instrument behind `csrecover recover`: a matrix in one file, and measurements in others."""

from dataclasses import dataclass
from typing import Any

from csrecover.arrays import Array
from csrecover.errors import InputError
from csrecover.files.columns import without_axis_row
from csrecover.files.guards import format_of_file, shape_text
from csrecover.files.images import find_source, read_stored
from csrecover.files.naming import is_one_input, split_spec
from csrecover.models.instrument import ModelFiles
from csrecover.models.reading import read_matrix_or_values, read_values
from csrecover.models.recording import Arrangement
from csrecover.recovery.model import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixFiles(ModelFiles):
    """Its one argument, "A", is a matrix or a stack of patterns."""

    names_variable = False
    vector_cure = "add --shape HxW, or write .npy, .mat or .csv"

    @property
    def _matrix(self) -> str:
        return self.arguments["A"].spec

    def models(self, source: str) -> list[Model]:
        options = self.with_arrays(self.chosen)
        for name in {"weight", "groups"} & options.keys():
            if hasattr(options[name], "ravel"):
                options[name] = options[name].ravel()
        A = read_matrix_or_values(self._matrix, self.size_limit)
        A, b = self._matched(A, read_values(source, self.size_limit), source)
        # MATLAB stores a vector as a row or a column.
        if b.ndim == 1 and getattr(options.get("noise"), "size", None) == b.size:
            options["noise"] = options["noise"].ravel()
        return [Model(A, b, **options)]

    def _matched(self, A: Any, b: Array, source: str) -> tuple[Any, Array]:
        # Text files do not tell a row from a column.
        if A.ndim == 1 and self._is_text:
            A = A.reshape(1, -1) if b.size == 1 else A.reshape(-1, 1)
        if A.ndim < 2:
            raise InputError(f"{self._matrix} is not a matrix; give A first and then b")
        if self._is_text and b.ndim and b.size != A.shape[0]:
            A = without_axis_row(self._matrix, A, len(b))
        if b.size == A.shape[0]:
            b = b.reshape(-1)
        if b.ndim not in (1, 2) or len(b) != A.shape[0]:
            raise InputError(
                f"{self._matrix} is {shape_text(A.shape)} but {source} is {shape_text(b.shape)}; "
                "give each one row for every measurement"
            )
        return A, b

    @property
    def _is_text(self) -> bool:
        return is_one_input(self._matrix) and format_of_file(split_spec(self._matrix)[0]) == "text"

    def gives_images(self, source: str) -> bool:
        if "shape" in self.chosen:
            return len(self.chosen["shape"]) > 1
        if self._is_text or not is_one_input(self._matrix):
            return not self._is_text
        pictures = read_stored(find_source(self._matrix, self.size_limit))
        return len(pictures) > 1 or len(pictures[0].data.shape) > 2

    def arrangement(self, model: Model) -> Arrangement:
        """The images of several columns of b come one after another, unless --axes names them."""
        order, axes = Arrangement.of(model)
        if model.b.ndim == 1 or not model.axes or len(self.chosen.get("axes", "")) == len(axes):
            return Arrangement(order, axes)
        first = axes[-1] if "T" in axes else "T"
        return Arrangement((order[-1], *order[:-1]), first + axes[:-1])
