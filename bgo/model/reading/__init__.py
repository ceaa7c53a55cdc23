"""Reads the arguments of every door, and says what is wrong with them."""
