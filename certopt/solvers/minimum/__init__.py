"""Global minima and ranges, by branch and bound."""
