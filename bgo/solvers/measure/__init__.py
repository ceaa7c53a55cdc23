"""Measuring f around a point. Generators take the samples, and plain functions judge them."""
