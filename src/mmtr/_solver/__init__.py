"""The algorithms, on plain arrays. No scikit-learn, files or printing here."""
