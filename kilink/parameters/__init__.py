"""The thresholds, priors and caps that decide results, by topic. Names carry units.

Numerical tolerances, buffer sizes and the sizes of units of work stay beside the code that they serve.
"""
