"""General semidefinite programs, as CVXPY and SDPA's format pose them.

Each is a sparse matrix of rows, over some entries of a block-diagonal X.
"""
