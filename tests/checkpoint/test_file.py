"""The checkpoint's file: what it holds, and which files are refused."""

import bz2
import gzip
import json
import lzma
import os
import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning
from support import Recorded, assert_same, at_least_0, equal_to_0, ripples, ripples_jac, solve

from scipy_nmls import Monotone, multistart

CALL = {"fun": ripples, "x0": [0.0, 0.0], "bounds": [(-5, 5)] * 2, "mode": "global", "maxfev": 150}


@pytest.fixture
def path(tmp_path):
    solve(**CALL, checkpoint=tmp_path / "run")
    return tmp_path / "run"


def read(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_it_holds_each_call_as_documented(tmp_path):
    fun, jac = Recorded(ripples), Recorded(ripples_jac)
    solve(fun, [4, -3], jac, checkpoint=tmp_path / "run")
    header, *records = read(tmp_path / "run")
    assert (header["format"], header["version"]) == ("scipy_nmls checkpoint", 1)
    for name, key, recorded in [("fun", "value", fun), ("jac", "gradient", jac)]:
        place = {"start": 0, "leg": 0, "function": name}
        assert [record for record in records if record["function"] == name] == [
            place | {"call": call, "x": x.tolist(), key: recorded.function(x).tolist()}
            for call, x in enumerate(recorded.points)
        ]


def stored_model(x):
    """Exact in floating point on any machine, as its constraint is."""
    if x[0] > 3:
        raise ValueError("outside the domain")
    return (x[0] * x[0] - 4) * (x[0] * x[0] - 4) + x[0] + x[1] * x[1]


def stored_call(fun, path, maxfev):
    rows = at_least_0(lambda x: x[1] - 1)
    bounds = [(-5, 5)] * 2
    options = {"mode": "global", "maxfev": maxfev, "checkpoint": path, "rng": None}
    return solve(fun, [1.9, 2.0], bounds=bounds, constraints=rows, **options)


def test_a_file_of_version_1_still_counts(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("version_1.jsonl"), tmp_path))
    content, records = path.read_bytes(), read(path)[1:]
    known = [record for record in records if record["function"] == "fun"]
    assert {record["leg"] for record in known} == {0, 1}
    assert any("error" in record for record in known)
    best = min(one["value"] for one in known if "value" in one and one["x"][1] >= 1)

    fun = Recorded(stored_model)
    result = stored_call(fun, path, len(known) + 20)
    assert result.fun <= best + 1e-7
    assert fun.calls <= 22
    assert path.read_bytes().startswith(content)


def test_many_starts_from_version_0_2_still_count(tmp_path):
    path = Path(shutil.copy(Path(__file__).with_name("starts_by_0_2.jsonl"), tmp_path))
    content, records = path.read_bytes(), read(path)[1:]

    def jac(x):
        return np.array([4 * x[0] * (x[0] * x[0] - 4) + 1, 2 * x[1]])

    fun = Recorded(stored_model)
    result = multistart(fun, [[1.5, 1], [-3, 2]], jac=jac, method=Monotone, checkpoint=path)
    assert result.success and result.fun <= min(one.get("value", 0) for one in records) + 1e-9
    assert fun.calls < result.nfev
    assert path.read_bytes().startswith(content)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"x0": [0.0, 1.0]}, "`x0`"),
        ({"bounds": [(-5, 6)] * 2}, "`bounds`"),
        ({"constraints": LinearConstraint([1, 1], 0, 1)}, "`constraints`"),
        ({"jac": ripples_jac}, "`jac`"),
        ({"rule": "GLL"}, "`method`"),
        ({"mode": "escape"}, "`mode`"),
        ({"rng": 1}, "`rng`"),
        ({"fun": lambda x: ripples(x) * (1 + 1e-8)}, "model or its data have changed"),
        ({"fun": lambda x: ripples(x) + 1e-3 * x[0]}, "model or its data have changed"),
    ],
)
def test_another_problem_is_refused(path, changes, cause):
    content = path.read_bytes()[:-3]
    path.write_bytes(content)
    with pytest.raises(ValueError, match=f"another problem.*{cause}"):
        solve(**CALL | changes, checkpoint=path)
    assert path.read_bytes() == content


def test_multistart_refuses_the_file_of_a_single_run(path):
    with pytest.raises(ValueError, match="`starts`"):
        multistart(ripples, [CALL["x0"]], bounds=CALL["bounds"], options={"checkpoint": path})


def test_a_machine_that_rounds_otherwise_is_not_refused(path):
    fun = Recorded(lambda x: ripples(x) * (1 + 1e-14))
    assert solve(**CALL | {"fun": fun}, checkpoint=path).nfev > 100 > fun.calls


@pytest.mark.parametrize("seed", range(6))
def test_nor_is_one_that_rounds_a_constraint_of_0_otherwise(seed, tmp_path):
    centre = np.random.default_rng(seed).random(4)
    for order in (1, -1):
        rows = equal_to_0(lambda x, order=order: sum(x[::order] ** 2) - 1)
        call = {"rule": "Monotone", "constraints": rows, "checkpoint": tmp_path / "run"}
        assert solve(lambda x: np.sum((x - centre) ** 4) + x @ x, [0.5] * 4, **call).success


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x,y\n1,2\n", "not a checkpoint"),
        (b"notes", "not a checkpoint"),
        (b"\x80\x04K\x01.", "not a checkpoint"),
        (b'{"format":"scipy_nmls checkpoint","version":1} {"start":0}', "not a checkpoint"),
        (b"\0" * 9, "not a checkpoint"),
        (gzip.compress(b"{}"), "compressed with gzip"),
        (bz2.compress(b"{}"), "compressed with bzip2"),
        (lzma.compress(b"{}"), "compressed with xz"),
        ("{}".encode("utf-16"), "UTF-16"),
        (b'{"format":"other"}\n', "not a checkpoint"),
        (b'{"format":"scipy_nmls checkpoint","version":3}\n', "version 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_refused(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        solve(pytest.fail, [0.0], checkpoint=tmp_path / "file")
    assert (tmp_path / "file").read_bytes() == content


def with_sorted_keys(content):
    lines = (json.dumps(json.loads(line), sort_keys=True) for line in content.splitlines())
    return "\n".join(lines).encode()


SAVED_AGAIN = {
    "CR": lambda content: content.replace(b"\n", b"\r"),
    "CRLF": lambda content: content.replace(b"\n", b"\r\n"),
    "byte-order mark": lambda content: b"\xef\xbb\xbf" + content,
    "blank lines": lambda content: content.replace(b"\n", b"\n \n"),
    "no last line end": bytes.rstrip,
    "sorted keys": with_sorted_keys,
}


@pytest.mark.parametrize("change", SAVED_AGAIN)
def test_a_file_that_another_tool_has_saved_is_read_and_kept(path, change):
    content = SAVED_AGAIN[change](b"".join(path.read_bytes().splitlines(keepends=True)[:101]))
    path.write_bytes(content)
    fun, whole = Recorded(ripples), solve(**CALL)
    for _ in range(2):
        assert_same(solve(**CALL | {"fun": fun}, checkpoint=path), whole)
    assert fun.calls <= whole.nfev - 100 + 2 * 3
    assert path.read_bytes().startswith(content)


@pytest.mark.parametrize(("tail", "stays"), [(b'{"sta\0\0', False), (b"# my notes", True)])
@pytest.mark.filterwarnings("ignore:1 damaged")
def test_only_a_torn_line_of_our_own_is_removed(path, tail, stays):
    content = path.read_bytes()
    path.write_bytes(content + tail)
    solve(**CALL, checkpoint=path)
    assert path.read_bytes() == content + (tail + b"\n") * stays


def test_short_chunks_of_starts_are_forced_to_the_disk(tmp_path, monkeypatch):
    def fun(x):
        now[0] += 0.01
        return (x[0] - 3) ** 2

    now, synced, path = [0.0], [], tmp_path / "run"
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(os, "fsync", lambda _: synced.append((now[0], path.stat().st_size)))
    multistart(fun, np.zeros((100, 1)), method=Monotone, checkpoint=path)
    assert now[0] > 5 and np.diff([when for when, _ in synced]).max() < 1.1
    assert synced[-1][1] == path.stat().st_size


def test_threads_that_append_at_once_lose_no_line(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        call = {"bounds": CALL["bounds"], "workers": pool, "checkpoint": tmp_path / "run"}
        result = multistart(ripples, 200, method=Monotone, rng=0, **call)
    assert len(read(tmp_path / "run")) == 1 + result.nfev


def test_a_bad_path_is_refused_before_any_call(tmp_path):
    for path, error in [(tmp_path / "no" / "run", OSError), (tmp_path, OSError), (True, TypeError)]:
        with pytest.raises(error, match="checkpoint"):
            solve(pytest.fail, [0.0], checkpoint=path)


def test_a_file_in_use_is_refused(tmp_path):
    def callback(x):
        content = path.read_bytes()
        with pytest.raises(BlockingIOError, match="in use by another run"):
            solve(**CALL, checkpoint=path)
        assert path.read_bytes() == content
        raise StopIteration

    path = tmp_path / "run"
    assert solve(**CALL, checkpoint=path, callback=callback).status == 99
    assert_same(solve(**CALL, checkpoint=path), solve(**CALL))


@pytest.mark.parametrize(
    "damage",
    [(b".*", b"\0" * 50), (b'"fun"', b'"Fun"'), (b'"value":[^}]*', b'"value":[1,null]')],
    ids=["zeros", "name", "null"],
)
def test_a_damaged_line_costs_one_call(path, damage):
    lines = path.read_bytes().splitlines(keepends=True)
    lines[40] = re.sub(*damage, lines[40], count=1)
    path.write_bytes(b"".join(lines))
    fun = Recorded(ripples)
    with pytest.warns(OptimizeWarning, match="1 damaged"):
        assert_same(solve(**CALL | {"fun": fun}, checkpoint=path), solve(**CALL))
    assert fun.calls == 1 + 3  # and those that compare the model with the file


FULL_DISK = """
import resource, signal, sys, numpy as np, scipy_nmls
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]), resource.RLIM_INFINITY))
def fun(x):
    return np.sum((x - 3) ** 4)
single = scipy_nmls.Monotone(fun, [0, 0], checkpoint="single")
many = scipy_nmls.multistart(fun, np.eye(2), checkpoint="many")
print(single.success, many.success)
"""


@pytest.mark.parametrize("room", [0, 2000])
def test_a_full_disk_costs_the_checkpoint_and_not_the_run(tmp_path, room):
    pytest.importorskip("resource")
    command = [sys.executable, "-B", "-c", FULL_DISK, str(room)]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr.count("cannot be written")) == ("True True\n", 2)
    result = solve(
        lambda x: np.sum((x - 3) ** 4), [0, 0], rule="Monotone", checkpoint=tmp_path / "single"
    )
    assert len(read(tmp_path / "single")) == 1 + result.nfev
