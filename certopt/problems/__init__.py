"""Questions as users pose them, their graphs, and what single points tell of them."""
