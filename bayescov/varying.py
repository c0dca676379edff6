"""Rates that move with time, for any model's ``varying``."""

from bayescov.core.varying import ChangePoints, DampedTrend, RandomWalk

__all__ = ["ChangePoints", "DampedTrend", "RandomWalk"]
