"""Orbits through several tracklets: their fit, their evidence and their growth."""
