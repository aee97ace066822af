"""Stations, time scales and observer states."""
