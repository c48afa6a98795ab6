"""Error estimators and marking."""
