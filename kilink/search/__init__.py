"""What might be near what: the indexes and the screen."""
