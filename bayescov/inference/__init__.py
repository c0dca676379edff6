"""Sampling, diagnostics, forecasts, scenarios and storage, for any model."""
