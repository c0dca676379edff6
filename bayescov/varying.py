"""Rates that move with time, for any model's ``varying``."""

from bayescov.core.common_walk import Common
from bayescov.core.covariates import Covariates
from bayescov.core.varying import ChangePoints, DampedTrend, RandomWalk

__all__ = ["ChangePoints", "Common", "Covariates", "DampedTrend", "RandomWalk"]
