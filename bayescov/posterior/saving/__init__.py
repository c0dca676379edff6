"""The file of a saved fit. See docs/format.md."""
