"""The forecaster for many regions at once."""
