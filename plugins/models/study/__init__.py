"""Studies: analyse a cohort, then calibrate, fit and evaluate models on it."""
