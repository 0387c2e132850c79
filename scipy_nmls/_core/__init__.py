"""The compiled solver. It takes checked input and knows nothing of SciPy's conventions."""
