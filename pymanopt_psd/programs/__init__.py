"""General semidefinite programs, as CVXPY and SDPA's format pose them.

Each is a sparse matrix of linear constraints on some entries of a block-diagonal X.
"""
