"""From a case file to a finished run."""
