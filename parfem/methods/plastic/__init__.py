"""Solids with a history: load steps, and the limit load."""
