"""The stabilised displacement-pressure method of Baiges and Codina."""
