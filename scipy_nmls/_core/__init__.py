"""The compiled solver. It takes checked input, and imports nothing from outside this folder."""
