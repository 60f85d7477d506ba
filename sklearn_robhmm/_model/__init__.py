"""The records, the settings and the saved format."""
