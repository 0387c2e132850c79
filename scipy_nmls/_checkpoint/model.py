"""Whether the user's functions still give the values that a checkpoint holds."""

import numpy as np

from scipy_nmls._checkpoint.contents import Contents, Leg
from scipy_nmls._checkpoint.records import Record, as_record, describe
from scipy_nmls._core.arrays import Array
from scipy_nmls._core.interface import BoxBounds
from scipy_nmls._inputs.functions import Bound
from scipy_nmls._readings import NOISE_MARGIN, epsilon_of, gap, nudged, read, scatter, show, size
from scipy_nmls._warn import warn

# Where in the run the points lie. Two that agree are enough; a start such as 0 may hide a change.
PLACES, ENOUGH_PLACES = (0, 0.5, 0.25, 0.75, 0.1, 0.4, 0.9), 2
# Another machine may round otherwise: by this share of a value, and this share of the first one.
ROUNDING, ROUNDING_OF_FIRST = 1e-10, 1e-13
# Fewer points than this may differ by a rare random event, such as a failed simulation.
FEWEST_CHANGED = 3


def check_model(file: Contents, functions: dict[str, Bound], box: BoxBounds | None) -> None:
    for function in functions.values():
        samples = (_spread_over(_comparable(function, [leg])) for leg in _legs(file))
        if sample := next(filter(None, samples), []):
            _report(file, function, _changes(function, sample, sample[0], ENOUGH_PLACES, box))


def check_returned(
    file: Contents, functions: dict[str, Bound], box: BoxBounds | None, x: Array
) -> None:
    """At the run's result, if that is on record. A change may show nowhere else, as a penalty's.

    If it differs, its neighbours tell a changed model from a random one.
    """
    for function in functions.values():
        if function.name.endswith("jac"):
            continue
        records = _comparable(function, _legs(file))
        if x.tobytes() in (record.x for record in records):
            points = np.frombuffer(b"".join(record.x for record in records)).reshape(-1, len(x))
            nearest = np.argsort(np.abs(points - x).max(axis=1), kind="stable")[: len(PLACES)]
            sample = [records[k] for k in nearest if _numbers(records[k]).size]
            if sample and sample[0].x == x.tobytes():
                first = next(record for record in records if _numbers(record).size)
                _report(file, function, _changes(function, sample, first, 1, box))


def _report(file: Contents, function: Bound, changes: list[tuple[Array, Array]]) -> None:
    if not changes:
        return
    stored, fresh = changes[0]
    seen = f"at a stored point, {function.name} gave {show(stored)} and now {show(fresh)}"
    if len(changes) >= FEWEST_CHANGED:
        raise ValueError(
            f"The checkpoint {file.path} is from another problem: {seen}. The model or its "
            "data have changed. Undo that, or choose another path."
        )
    warn(
        f"The checkpoint {file.path} is used, but {seen}. Most other points agree. If the "
        "model has changed, the result will be wrong; choose another path."
    )


def _legs(file: Contents) -> list[Leg]:
    return [leg for history in file.histories.values() for leg in history.values()]


def _comparable(function: Bound, legs: list[Leg]) -> list[Record]:
    records = [record for leg in legs for record in leg.get(function.name, {}).values()]
    records = [one for one in records if one.answers(function) or one.lacks_operator(function)]
    length = min((len(record.x) for record in records), default=0)  # a complex point is longer
    return [record for record in records if len(record.x) == length]


def _spread_over(records: list[Record]) -> list[Record]:
    """For each place, the next record that has numbers."""
    rests = (records[int(place * len(records)) :] for place in PLACES)
    found = (next((record for record in rest if _numbers(record).size), None) for rest in rests)
    return [record for record in found if record is not None]


def _numbers(record: Record) -> Array:
    return read((record.value, record.gradient))


def _changes(
    function: Bound, records: list[Record], first: Record, enough: int, box: BoxBounds | None
) -> list[tuple[Array, Array]]:
    """The stored and the fresh numbers, where they differ by more than rounding and noise."""
    misses: list[tuple[float, Array, Array]] = []
    noise, floor = 0.0, ROUNDING_OF_FIRST * size(_numbers(first))
    for count, record in enumerate(records, 1):
        x, stored, epsilon = record.point(), _numbers(record), epsilon_of(record.value)
        fresh = _call(function, x)
        rounding = max(ROUNDING, 4 * epsilon) * size(stored) + floor
        if gap(fresh, stored) > rounding:
            again, beside = _call(function, x), _call(function, nudged(x, epsilon, box))
            noise = max(noise, scatter([fresh, again]))
            rounding += NOISE_MARGIN * scatter([fresh, beside])
            misses.append((min(gap(fresh, stored), gap(again, stored)) - rounding, stored, fresh))
        misses = [miss for miss in misses if miss[0] > NOISE_MARGIN * noise]
        if count >= enough and not misses:
            break
    return [miss[1:] for miss in misses]


def _call(function: Bound, x: Array) -> Array:
    """As it would be read back from the file."""
    (outcome,) = function.outcomes([x])
    fields = describe(function, outcome)
    if fields is None and isinstance(outcome, Exception):
        raise outcome
    return np.empty(0) if fields is None else _numbers(as_record({"x": [], **fields}))
