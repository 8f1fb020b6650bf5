"""Searches by subdivision: extrema, level sets, roots and splines."""
