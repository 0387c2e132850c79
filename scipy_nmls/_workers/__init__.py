"""Every kind of `workers` behind one interface, for batches of points and for many starts."""
