"""Mesh readers, result files, checkpoints and pictures."""
