"""REML and Laplace fits of the covariance, by gradient."""
