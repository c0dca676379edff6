"""A population in groups that mix by their contacts."""
