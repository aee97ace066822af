"""The ways to compute the ε-gcd, by name. The command line imports this, so it loads no numerical library."""

# For "roots", ε is a relative distance between roots. For "paper", it is a level of singular values.
DEFAULT_EPSILON = {"roots": 0.3, "paper": 1e-4}
GCD_METHODS = tuple(DEFAULT_EPSILON)
DEFAULT_GCD_METHOD = "roots"
