"""Whether a claim holds and whether equations have a solution."""
