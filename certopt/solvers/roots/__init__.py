"""Roots and critical points, by exclusion and interval Newton."""
