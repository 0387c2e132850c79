"""The 20 test functions of the paper's Table 1, compiled and with exact gradients."""

from scipy_nmls.problems._problem import get, names

__all__ = ["get", "names"]

get.__module__ = __name__  # so that a pickled problem holds no private name
