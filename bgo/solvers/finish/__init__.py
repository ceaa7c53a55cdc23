"""The epilogue: what a run does once its search has ended."""
