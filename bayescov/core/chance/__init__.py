"""What `stochastic=True` does, for any model that can state its events."""
