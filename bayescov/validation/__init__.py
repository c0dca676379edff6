"""Checks that take many fits: backtests and calibration."""
