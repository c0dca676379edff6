"""Rates that move with time, for any model's ``varying``."""

from bayescov.core.moving.change_points import ChangePoints
from bayescov.core.moving.common_walk import Common
from bayescov.core.moving.covariates import Covariates
from bayescov.core.moving.walks import DampedTrend, RandomWalk

__all__ = ["ChangePoints", "Common", "Covariates", "DampedTrend", "RandomWalk"]
