"""Models as files and CVXPY pose them: semidefinite programs, and pose graphs.

A program is a sparse matrix of linear constraints on entries of a block-diagonal X.
"""
