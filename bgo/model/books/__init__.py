"""The books of a run: all that it has learnt, kept outside the generators."""
