"""A posterior, and what is read off it: summaries, diagnostics, forecasts and files."""
