"""Profile-likelihood intervals, found after the search."""
