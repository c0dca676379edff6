"""A delay, estimated from a line list: a table with a row for each case, and the dates of two of its events."""
