"""Link asteroid tracklets with Keplerian integrals and least squares."""
