"""Checks of a user's derivatives."""
