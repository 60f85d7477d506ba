"""Questions put to a snapshot of a model."""
