"""Douglas-Rachford splitting in X itself, for optima of high rank and for small X.

One half projects on the cone, at the price of an eigendecomposition. The other takes a
quadratic cost and the rows, at the price of a linear solve with a fixed matrix.
"""
