"""The scikit-learn estimators: check input, call the solver, name the results."""
