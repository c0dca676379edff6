"""Rates that move with time: the entries of a model's ``varying``."""
