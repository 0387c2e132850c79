"""The bar of `progress=True`."""

from typing import Any

from scipy_nmls._installed import require


def open_bar(total: int) -> Any:
    return require("tqdm.auto", "progress", "progress=True").tqdm(total=total)
