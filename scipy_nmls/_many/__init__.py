"""Many independent runs, on any kind of worker."""
