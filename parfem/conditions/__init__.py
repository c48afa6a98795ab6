"""Supports, loads and springs: one file for each kind."""
