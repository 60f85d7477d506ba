"""From what users pass to rows and sequences, with its errors and warnings."""
