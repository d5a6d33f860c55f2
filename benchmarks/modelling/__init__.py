"""CVXPY models with semidefinite constraints, spelled as public code spells them."""
