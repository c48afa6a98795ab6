"""Goals, the second opinion on an estimate, what a run finds and warns of, and how that reads."""
