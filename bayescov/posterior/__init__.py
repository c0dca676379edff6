"""A bound model and its draws: diagnostics, summaries, simulation, forecasts and storage."""
