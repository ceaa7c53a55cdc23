"""CMA-ES, for rugged functions, and to finish where kinks, steps or noise stop a descent."""
