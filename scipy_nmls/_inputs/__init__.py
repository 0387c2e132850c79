"""The forms of input that SciPy accepts, checked and turned into what the core takes."""
