"""How epidemics move: flows, links, delays and renewal. Nothing here knows of data or samplers."""
