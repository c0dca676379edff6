"""What will be reported, and the formats of the forecast hubs."""
