"""Generators that ask for evaluations. None calls user code, reads a clock or prints."""
