"""The fit of one pair, and its verdict."""
