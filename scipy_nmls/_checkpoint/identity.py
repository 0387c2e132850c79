"""Opening a checkpoint, if it belongs to this call."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from scipy_nmls._checkpoint.file import CheckpointFile
from scipy_nmls._checkpoint.model import check_model
from scipy_nmls._core.interface import BoxBounds, Constraint, Settings, Squares
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._inputs.options import draw_entropy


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
        **({"periodic": list(settings.periodic)} if settings.periodic else {}),
    } | _describe_squares(functions["fun"].squares)


def _describe_squares(squares: Squares | None) -> dict[str, Any]:
    if squares is None:
        return {}
    return {
        "loss": "callable" if callable(squares.loss) else squares.loss,
        "f_scale": squares.f_scale,
    }


def _source_of_gradients(functions: dict[str, Bound]) -> str | None:
    if "jac" in functions:
        return "compiled" if "both" in functions else "jac"
    return "fun" if functions["fun"].gives_pair else None


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes() + b";")
    return digest.hexdigest()[:32]


@contextmanager
def open_checkpoint(
    path: str,
    problem: dict[str, Any],
    functions: dict[str, Bound],
    box: BoxBounds | None,
    rng: Any,
    is_random: bool,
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
            check_model(file, functions, box)
        file.begin(problem, seed if is_random else None)
        yield file, seed
    finally:
        file.finish()


def _compare(file: CheckpointFile, stored: dict[str, Any], given: dict[str, Any]) -> None:
    if names := [f"`{name}`" for name in given | stored if stored.get(name) != given.get(name)]:
        raise ValueError(
            f"The checkpoint {file.path} is from another problem: it differs from this call in "
            f"{', '.join(names)}. Make the same call as before, or choose another path."
        )
