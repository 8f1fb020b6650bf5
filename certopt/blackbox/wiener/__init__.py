"""Minimisation of a function that is modelled as a path of Brownian motion."""
