"""A posterior by region and age: one of them, their total, or all as xarray's dimensions."""
