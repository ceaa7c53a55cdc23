"""Rugged problems without gradients, on which populations are the peers to beat."""
