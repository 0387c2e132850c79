"""SciPy's `curve_fit` and `least_squares`, as layers over `SumOfSquares`."""
