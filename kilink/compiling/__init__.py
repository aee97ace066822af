"""Kernels: numerical functions that are compiled, or interpreted where a job is too small to wait for it."""
