"""Grassi and Gronchi's polynomials: the conic q, p9, p18 and their ε-gcd."""
