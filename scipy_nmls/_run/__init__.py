"""One run of the core, with its callbacks."""
