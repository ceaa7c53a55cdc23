"""CMA-ES, which takes over where kinks, steps or noise stop the descents."""
