"""The parts into which many runs are divided for a pool, and what is reported of each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from scipy_nmls._checkpoint.contents import History
from scipy_nmls._core.arrays import Array
from scipy_nmls._workers.pools import Pool, count_cores

# A pool that does not tell its size gets this many chunks, if there are as many runs.
CHUNKS_FOR_ANY_POOL = 400
MOST_CHUNKS = 4096
# Of runs of a Python objective. A worker that dies takes the finished runs of one with it.
LARGEST_CHUNK = 16
# Compiled runs that together take far longer than handing a chunk over does.
WORTHWHILE_CHUNK = 1024
# The last chunks shrink down to this part of the others.
SMALLEST_SHARE = 12


class Chunk(NamedTuple):
    first: int  # the index of its first run
    starts: Any  # a row for each run: an array, or `Problems` with their data
    histories: dict[int, History]  # from the checkpoint, by index


@dataclass
class Report:
    """Time or Ctrl-C may have cut the chunk short."""

    first: int
    count: int = 0  # of finished runs
    interrupted: bool = False


class Example(NamedTuple):
    """The end of a run, at which to compare the workers. The first in order is taken."""

    order: tuple[float, ...]
    run: int
    x: Array


def one_run(whole: Chunk, k: int) -> Chunk:
    """Without its history."""
    return Chunk(whole.first + k, whole.starts[k : k + 1], {})


def make_chunks(whole: Chunk, pool: Pool, is_global: bool, may_be_large: bool) -> list[Chunk]:
    """Enough to keep the workers evenly busy, but few enough that sending them is cheap."""
    runs, count = len(whole.starts), CHUNKS_FOR_ANY_POOL if pool.size is None else 4 * pool.size
    size = math.sqrt(runs) / 2
    if is_global:
        size = 1
    elif may_be_large:
        size = max(size, WORTHWHILE_CHUNK)
    else:
        size = min(size, LARGEST_CHUNK)
    size = max(min(size, runs / count), runs / max(MOST_CHUNKS, count))
    return list(split(whole, math.ceil(size), pool.size or count_cores()))


def split(whole: Chunk, size: int, workers: int) -> Iterator[Chunk]:
    """The last chunks shrink, so that the workers finish together."""
    first, starts, histories = whole
    while len(starts):
        share = math.ceil(len(starts) / (2 * workers)) if workers > 1 else size
        count = min(size, max(share, size // SMALLEST_SHARE), len(starts))
        indices = range(first, first + count) if histories else ()
        yield Chunk(first, starts[:count], {i: histories[i] for i in indices if i in histories})
        first, starts = first + count, starts[count:]
