"""What regions have in common. See docs/pooling.md."""
