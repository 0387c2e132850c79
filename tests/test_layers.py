"""Dependencies go one way, both in the Python layer and among the parts of the core."""

import ast
import re
from pathlib import Path

import pytest

from scipy_nmls._core.interface import Settings
from scipy_nmls._inputs.options import OPTIONS

SOURCE = Path(__file__).parents[1] / "scipy_nmls"
CORE = SOURCE / "_core"

# Each may import from itself and from those before it.
LAYERS = [
    "_core",
    "_installed",
    "_warn",
    "_inputs",
    "_result",
    "_readings",
    "_workers",
    "_checkpoint",
    "_run",
    "_docstrings",
    "_method",
    "_many",
    "_multistart",
    "_minimize_many",
    "_fitting",
    "_intervals",
    "_jit",
    "_profiles",
    "plot",
    "problems",
    "__init__",
]
PARTS = re.findall(r'^include "(.*)"', (CORE / "extension.pyx").read_text("utf-8"), re.MULTILINE)

# The name that a line at the left margin defines, and the members of an enum.
DEFINITION = re.compile(
    r"^(?:cp?def (?:class|struct|enum) (\w+)|ctypedef \w+ \(\*(\w+)\)"
    r"|c?p?def [^(=\n]*?(\w+)(?:\(| =))",
    re.MULTILINE,
)
ENUM_BODY = re.compile(r"^cp?def enum.*\n((?: +.*\n)+)", re.MULTILINE)


def layer_of(path):
    return path.relative_to(SOURCE).parts[0].removesuffix(".py")


def imported_layers(path):
    text = path.read_text("utf-8")
    if path.suffix not in (".py", ".pyi"):
        return set(re.findall(r"^\s*(?:from|c?import) scipy_nmls\.?(\w*)", text, re.MULTILINE))
    names = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names += [prefix + alias.name for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("scipy_nmls.")}


def code_of(part):
    return re.sub(r'(?s:""".*?""")|".*?"|#.*', "", (CORE / part).read_text("utf-8"))


def defined_in(part):
    code = code_of(part)
    members = re.findall(r"^ +(\w+)", "".join(ENUM_BODY.findall(code)), re.MULTILINE)
    return ["".join(groups) for groups in DEFINITION.findall(code)] + members


def used_by(part):
    words = set(re.findall(r"(?<![.\w])\w+", code_of(part)))
    return [other for other in PARTS if other != part and words & set(defined_in(other))]


def test_a_layer_imports_only_from_those_below_it():
    sources = [path for path in SOURCE.rglob("*.p[xy]*") if path.suffix != ".pyc"]
    assert {layer_of(path) for path in sources} == set(LAYERS)
    for path in sources:
        assert imported_layers(path) <= set(LAYERS[: LAYERS.index(layer_of(path)) + 1]), path


def test_every_part_of_the_core_is_included_once():
    assert sorted(PARTS) == sorted(p.relative_to(CORE).as_posix() for p in CORE.rglob("*.pxi"))


def test_every_option_is_a_field_of_the_settings():
    aliases = {"tol", "maxfun"}
    derived = {"rule", "seed", "latest_end", "is_routed", "earlier_calls", "f_start"}
    derived |= {"idle_solvers", "keeps_matrix", "fatol", "skips_check", "tolerates_errors"}
    assert set(Settings.__annotations__) == set(OPTIONS) - aliases | derived


def test_no_two_parts_define_the_same_name():
    names = [name for part in PARTS for name in defined_in(part)]
    assert {"Solver", "drive", "MAXFEV", "RULES", "Point", "ValueOnly"} <= set(names)
    assert [name for name in names if names.count(name) > 1] == []


@pytest.mark.parametrize("part", PARTS)
def test_a_part_uses_only_earlier_parts_and_names_them(part):
    used = used_by(part)
    assert set(used) <= set(PARTS[: PARTS.index(part)])
    stated = re.findall(r"^# uses: (.*)", (CORE / part).read_text("utf-8"), re.MULTILINE)
    assert ", ".join(stated) == ", ".join(Path(other).stem for other in used)
