"""The ways to compute the ε-gcd, by name. The command line imports this, so it loads no numerical library."""

# ε is a number of standard deviations, a relative distance between roots, or a level of singular values.
DEFAULT_EPSILON = {"weighted": 3.0, "roots": 0.3, "paper": 1e-4}
GCD_METHODS = tuple(DEFAULT_EPSILON)
DEFAULT_GCD_METHOD = "weighted"
METHOD_OF_BARE_EPSILON = "roots"  # scripts that give ε alone mean a relative distance
