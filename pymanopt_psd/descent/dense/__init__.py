"""Methods in X itself, for a linear or quadratic cost where n x n work is affordable.

``splitting`` suits optima of high rank, and any number of constraints. ``central_path``
needs few constraints, but is slowed neither by a degenerate optimum nor by a high
condition.
"""
