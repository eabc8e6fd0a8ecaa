"""The tuned estimators' procedure: folds, candidates and scores."""
