"""Stress intensity factors at the tip of a straight crack in a plane, isotropic solid."""
