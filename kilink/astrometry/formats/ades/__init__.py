"""The IAU's Astrometry Data Exchange Standard."""
