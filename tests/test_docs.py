"""The Python blocks of each page, in order, and the example scripts all run."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from scipy_nmls._result import ENDINGS, WITH_CONSTRAINTS

ROOT = Path(__file__).parents[1]
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
    if PYTHON_BLOCK.search(page.read_text("utf-8"))
]
# The optional package that each of these words in a script calls for.
NEEDS = {"jit": "numba", "workers=": "joblib", "progress=": "tqdm", "plot": "matplotlib"}


def run(source, folder):
    imported = re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE)
    for package in [*imported, *(package for word, package in NEEDS.items() if word in source)]:
        pytest.importorskip(package)
    (folder / "script.py").write_text(source, "utf-8")
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "OptimizeWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path):
    source = "\n".join(PYTHON_BLOCK.findall(page.read_text("utf-8")))
    printed = run(source, tmp_path).splitlines()
    for promised in re.findall(r"print\(.*\)  # (.*)", source):
        assert promised in printed
    for picture in re.findall(r'savefig\("(.*?)"', source):
        assert (tmp_path / picture).exists()


def test_each_way_of_failing_is_explained():
    page = (ROOT / "docs/troubleshooting.md").read_text("utf-8")
    quoted = re.findall(r'^\| "(.*?)"', page, re.MULTILINE)
    for ending, (status, message) in ENDINGS.items():
        assert f"## Status {status}" in page
        if status in (2, 5):
            for text in (message, WITH_CONSTRAINTS.get(ending, message)):
                assert any(words in text for words in quoted), text


@pytest.mark.parametrize(
    "name", ["compressive_clustering", "distance_geometry", "waveform_inversion"]
)
def test_application(name, tmp_path):
    printed = run((ROOT / f"docs/examples/{name}.py").read_text("utf-8"), tmp_path)
    local, best = map(float, re.findall(r"f = (\S+)", printed))
    assert best < local
    assert (tmp_path / f"{name}.png").exists()


def test_the_picture_of_the_default_mode(tmp_path):
    run((ROOT / "docs/examples/leaving_a_minimum.py").read_text("utf-8"), tmp_path)
    assert (tmp_path / "leaving_a_minimum.png").exists()


def test_the_source_folder_explains_why_it_cannot_be_imported():
    # -S leaves out site-packages, and with it an editable install.
    command = [sys.executable, "-S", "-c", "import scipy_nmls"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert "ImportError: scipy_nmls was imported from its source folder" in done.stderr
