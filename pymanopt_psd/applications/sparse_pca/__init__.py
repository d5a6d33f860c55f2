"""Sparse principal components, by the three formulations of the paper's section 6."""

from pymanopt_psd.applications.sparse_pca.result import SparsePCAResult
from pymanopt_psd.applications.sparse_pca.solve import sparse_pca

__all__ = ["SparsePCAResult", "sparse_pca"]
