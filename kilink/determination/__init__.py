"""The orbit of one object and what follows from it: `fit` and `ephem`."""
