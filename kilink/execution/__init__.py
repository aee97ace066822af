"""Runs independent units of work on threads or a cluster, and keeps finished ones."""
