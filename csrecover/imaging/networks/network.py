"""A perceptron with a few layers."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from csrecover.arrays import Array

FOLDER = Path(__file__).parent
# OpenBLAS starts threads for a product of more multiplications than this, and they would go on
# spinning while compiled code needs the cores.
_LARGEST_PRODUCT = 2**18


@dataclass(frozen=True, eq=False)
class Network:
    """Affine maps with max(·, 0) between them. The last column of a layer is its constant."""

    layers: tuple[Array, ...]

    def __call__(self, inputs: Array) -> Array:
        """From (inputs, *cases) to (outputs, *cases)."""
        count = inputs[0].size
        values: Array = inputs.reshape(len(inputs), count)
        most = _LARGEST_PRODUCT // max(layer.size for layer in self.layers)
        batch = min(2 ** (most.bit_length() - 1), count)
        if count % batch:
            values = np.pad(values, [(0, 0), (0, -count % batch)])
        values = values.reshape(len(inputs), -1, batch).swapaxes(0, 1)
        for depth, layer in enumerate(self.layers):
            values = layer[:, :-1] @ (np.maximum(values, 0, out=values) if depth else values)
            values += layer[:, -1:]
        outputs = values.swapaxes(0, 1).reshape(values.shape[1], -1)
        return outputs[:, :count].reshape(-1, *inputs.shape[1:])


@cache
def network(name: str) -> Network:
    with np.load(FOLDER / f"{name}.npz") as file:
        return Network(tuple(file[key].astype(np.float32) for key in file.files))
