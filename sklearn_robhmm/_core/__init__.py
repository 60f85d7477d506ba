"""The compiled loops over rows and batches. Knows nothing of scikit-learn."""
