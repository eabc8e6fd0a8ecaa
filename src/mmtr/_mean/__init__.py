"""B at a given covariance: penalties, the best subset, and dense priors."""
