"""Rough spots: the places at which refining does not settle the stress, and the zones around them."""
