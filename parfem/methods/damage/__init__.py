"""J2 damage on the mixed method, after Baiges and Codina."""
