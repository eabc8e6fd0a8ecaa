"""The paper's Algorithm 1, and its grid of penalties."""
