"""The model: its rows, covariance terms, families, whitening and posterior."""
