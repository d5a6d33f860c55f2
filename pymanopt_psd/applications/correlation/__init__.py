"""The nearest correlation or covariance matrix, in a weighted Frobenius norm."""

from pymanopt_psd.applications.correlation.repair import (
    CorrelationResult,
    nearest_correlation,
    nearest_covariance,
)

__all__ = ["CorrelationResult", "nearest_correlation", "nearest_covariance"]
