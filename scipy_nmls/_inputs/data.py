"""The starts and the data of many problems, which are read only a block at a time."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from scipy_nmls._core.arrays import Array, as_reals, in_memory
from scipy_nmls._inputs.start import as_start

BLOCK_BYTES = 2**20


class Problems:
    """Some of the rows of x0 and of each array of data. Its pickle holds no others."""

    def __init__(self, arrays: tuple[Any, ...], rows: range | None = None) -> None:
        self.arrays, self.n = arrays, int(arrays[0].shape[1])
        self.rows = range(arrays[0].shape[0]) if rows is None else rows

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, part: slice) -> "Problems":
        return Problems(self.arrays, self.rows[part])

    def __reduce__(self) -> tuple[Any, ...]:
        starts, columns = self.read()
        return Problems, ((starts, *columns),)

    def read(self) -> tuple[Array, list[Any]]:
        """Contiguous copies. A function then sees the same rows, in any process."""
        starts, *columns = (array[self.rows.start : self.rows.stop] for array in self.arrays)
        return as_reals(starts, "x0"), [_copy(column) for column in columns]

    def blocks(self) -> Iterator[tuple[int, "Problems"]]:
        """Each with the index of its first row."""
        size = 1 + BLOCK_BYTES // sum(8 * math.prod(array.shape[1:]) for array in self.arrays)
        for first in range(0, len(self), size):
            yield first, self[first : first + size]


def as_problems(x0: Any, data: Any) -> Problems:
    names = [f"data[{k}]" for k in range(len(data))] if isinstance(data, tuple) else ["data"]
    given = data if isinstance(data, tuple) else (data,)
    if not given:
        raise ValueError("data must hold at least one array, with a row for each problem.")
    columns = [_as_sliceable(array, name) for array, name in zip(given, names, strict=True)]
    for array, column, name in zip(given, columns, names, strict=True):
        if not column.shape:
            raise ValueError(
                f"{name} must be an array with a row for each problem; got {array!r:.60}. What all "
                "problems share goes in `args`."
            )
    m, starts = columns[0].shape[0], _as_sliceable(x0, "x0")
    if len(starts.shape) < 2:
        start = as_start(starts)
        starts = np.broadcast_to(start, (m, len(start)))
    if len(starts.shape) != 2 or starts.shape[1] == 0:
        raise ValueError(f"x0 must have shape (n,) or (m, n); got shape {starts.shape}.")
    for array, name in zip([starts, *columns], ["x0", *names], strict=True):
        if array.shape[0] != m:
            raise ValueError(
                f"{names[0]} has {m} rows, but {name} has {array.shape[0]}. Each needs a row for "
                "each problem; what all problems share goes in `args`."
            )
    return Problems((starts, *columns))


def _as_sliceable(array: Any, name: str) -> Any:
    """What has a shape and slices by position stays as it is, since it may be a file."""
    if hasattr(array, "shape") and not hasattr(array, "iloc"):
        if np.isnan(array.shape).any():
            raise ValueError(
                f"The shape of {name} is not known: {array.shape}. For a Dask array, call "
                "compute_chunk_sizes() first."
            )
        return array.tocsr() if hasattr(array, "tocsr") else array
    array = in_memory(array)
    try:
        return array if np.ma.isMaskedArray(array) else np.asarray(array)
    except ValueError:
        raise ValueError(
            f"The rows of {name} must have equal lengths. Pad them, and pass weights or the "
            "true lengths as a second array of `data`."
        ) from None


def _copy(block: Any) -> Any:
    if hasattr(block, "toarray"):
        return block.toarray()
    block = in_memory(block)
    return np.array(block, order="C", subok=not isinstance(block, np.memmap | np.matrix))
