"""Mesh readers, result files and checkpoints."""
