"""Deciding exactly whether polynomial equations and inequalities have a common real solution."""
