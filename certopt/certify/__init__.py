"""Building certificates for finished results, from the few rules that the checker knows."""
