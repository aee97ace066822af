"""Linking across apparitions."""
