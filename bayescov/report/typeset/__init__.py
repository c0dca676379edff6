"""Numbers, symbols, equations and tables as text, in each format. Nothing here knows of fits."""
