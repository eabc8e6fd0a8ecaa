"""Checking the caller's arrays, labels and arguments."""
