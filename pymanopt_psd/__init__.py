"""Certified low-rank optimization over positive semidefinite matrices."""

__version__ = "0.1.0"
