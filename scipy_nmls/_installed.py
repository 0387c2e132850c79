"""Clear errors for what is not installed: the compiled core, or an optional extra."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

if find_spec("scipy_nmls._core.extension") is None:
    raise ImportError(
        "scipy_nmls was imported from its source folder, which has no compiled core and hides "
        "any installed build. Install it with `pip install .` and start Python in another "
        "folder. From the checkout, run `pytest` rather than `python -m pytest`."
    )


def require(module: str, extra: str, purpose: str) -> Any:
    """Import a module that comes with one of the package's extras."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported. Install it with "
            f"`pip install {package}`, or install scipy-nmls with its `{extra}` extra."
        ) from error
