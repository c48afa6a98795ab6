"""The multiscale hybrid-mixed method."""
