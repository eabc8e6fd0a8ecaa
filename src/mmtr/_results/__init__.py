"""A fit as one frozen value, and what is read from it."""
