"""Profile-likelihood intervals, from warm-started runs of the core."""
