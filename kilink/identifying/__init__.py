"""Tracklets that are known objects, by their orbits or by their observations: `identify`."""
