"""Exact numbers, boxes, results, errors and budgets: what every other layer shares."""
