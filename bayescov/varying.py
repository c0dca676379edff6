"""Rates that move with time, for any model's ``varying``."""

from bayescov.core.moving.common_walk import Common
from bayescov.core.moving.covariates import Covariates
from bayescov.core.moving.varying import ChangePoints, DampedTrend, RandomWalk

__all__ = ["ChangePoints", "Common", "Covariates", "DampedTrend", "RandomWalk"]
