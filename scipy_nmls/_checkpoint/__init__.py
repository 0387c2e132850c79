"""A file of evaluations, from which a run that was killed goes on."""
