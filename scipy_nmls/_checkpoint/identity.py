"""Whether a checkpoint belongs to this call: by its header, and by calling the functions again."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scipy_nmls._checkpoint.file import CheckpointFile, Leg
from scipy_nmls._checkpoint.records import Record, as_record, describe
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds, Constraint, Settings
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._inputs.options import draw_entropy

# Another machine may round otherwise: by this share of a value, and this share of the first one.
ROUNDING, ROUNDING_OF_FIRST = 1e-10, 1e-13
# A function that is random may miss a stored value by this many times the range of fresh ones.
NOISE_MARGIN, FRESH_CALLS = 20, 4


def describe_problem(
    starts: dict[str, Any],
    n: int,
    functions: dict[str, Bound],
    box: BoxBounds | None,
    constraints: list[Constraint],
    settings: Settings,
) -> dict[str, Any]:
    """`starts` holds x0, or the starts or their count. Each key names what may differ."""
    limits = [
        part
        for one in constraints
        for part in (one.lower, one.upper, () if one.matrix is None else one.matrix)
    ]
    return {
        "n": n,
        **{name: _digest(x) if np.ndim(x) else int(x) for name, x in starts.items()},
        "bounds": None if box is None else _digest(*box),
        "constraints": _digest(*limits) if limits else None,
        "jac": _source_of_gradients(functions),
        "method": settings.rule,
        "mode": settings.mode,
    }


def _source_of_gradients(functions: dict[str, Bound]) -> str | None:
    if "jac" in functions:
        return "compiled" if functions["jac"].gives_pair else "jac"
    return "fun" if functions["fun"].gives_pair else None


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes() + b";")
    return digest.hexdigest()[:32]


@contextmanager
def open_checkpoint(
    path: str, problem: dict[str, Any], functions: dict[str, Bound], rng: Any, is_random: bool
) -> Iterator[tuple[CheckpointFile, int]]:
    """The file, ready to be appended to, and the seed. Without `rng`, that is the file's."""
    file = CheckpointFile(path)
    try:
        seed = draw_entropy(rng) if is_random else 0
        if file.header is not None:
            _compare(file, file.header.get("problem", {}), problem)
            if is_random:
                stored = int(file.header["seed"], 16)
                _compare(file, {"rng": stored}, {"rng": stored if rng is None else seed})
                seed = stored
            _check_values(file, functions)
        file.begin(problem, seed if is_random else None)
        yield file, seed
    finally:
        file.close()


def _compare(file: CheckpointFile, stored: dict[str, Any], given: dict[str, Any]) -> None:
    if names := [f"`{name}`" for name in given if stored.get(name) != given[name]]:
        raise _another_problem(file, f"it differs from this call in {', '.join(names)}")


def _another_problem(file: CheckpointFile, cause: str) -> ValueError:
    return ValueError(
        f"The checkpoint {file.path} is from another problem: {cause}. Make the same call as "
        "before, or choose another path."
    )


def _check_values(file: CheckpointFile, functions: dict[str, Bound]) -> None:
    """At the first point, and at a later one, since a start such as 0 may hide a change."""
    legs: list[Leg] = [leg for history in file.histories.values() for leg in history.values()]
    for name, function in functions.items():
        records = next(filter(None, (_finite_records(leg.get(name, {})) for leg in legs)), [])
        for record in records:
            _check_value(file, function, record, np.abs(_numbers(records[0])).max(initial=0))


def _finite_records(calls: dict[int, Record]) -> list[Record]:
    """The first one, and the first from the middle on, that can be compared."""
    records = list(calls.values())
    found = [
        next((record for record in part if _is_comparable(record, len(records[0].x))), None)
        for part in (records[: len(records) // 2], records[len(records) // 2 :])
    ]
    return [record for record in found if record is not None]


def _is_comparable(record: Record, real_length: int) -> bool:
    is_real = len(record.x) == real_length
    return is_real and record.error is None and bool(np.isfinite(_numbers(record)).all())


def _numbers(record: Record) -> Array:
    parts = [np.ravel(part) for part in (record.value, record.gradient) if part is not None]
    return np.concatenate([np.empty(0), *parts])


def _check_value(file: CheckpointFile, function: Bound, record: Record, size: float) -> None:
    stored, fresh = _numbers(record), []
    is_short = isinstance(record.value, np.ndarray) and record.value.dtype.kind == "f"
    epsilon = np.finfo(record.value.dtype).eps if is_short else 0.0
    rounding = max(ROUNDING, 4 * epsilon) * np.abs(stored).max(initial=0) + ROUNDING_OF_FIRST * size
    for _ in range(FRESH_CALLS):
        (outcome,) = function.outcomes([record.point()])
        if isinstance(outcome, Exception):
            raise outcome
        fresh.append(_numbers(as_record({"x": [], **(describe(function, outcome) or {})})))
        if fresh[-1].shape != stored.shape:
            break
        allowed = rounding + NOISE_MARGIN * np.ptp(fresh, axis=0).max(initial=0)
        if np.all(np.abs(fresh[-1] - stored) <= allowed):
            return
    raise _another_problem(
        file,
        f"at a stored point, {function.name} gave {_show(stored)} and now gives "
        f"{_show(fresh[-1])}. The model or its data have changed",
    )


def _show(numbers: Array) -> str:
    return ", ".join(f"{number:.12g}" for number in numbers[:4]) + (
        ", ..." if numbers[4:].size else ""
    )
