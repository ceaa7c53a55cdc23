"""Small budgets without derivatives, as a user with a slow simulator has them."""
