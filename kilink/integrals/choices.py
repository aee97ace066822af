"""The ways to compute the ε-gcd, by name. The command line imports this, so it loads no numerical library."""

DEFAULT_EPSILON = {"paper": 1e-4}
GCD_METHODS = tuple(DEFAULT_EPSILON)
DEFAULT_GCD_METHOD = "paper"
