"""Fits as users write them, with default settings: hard, easy, and badly started."""
