"""Sparse PCA as a scikit-learn transformer."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pymanopt_psd._arrays import Array, as_integer, row_inner
from pymanopt_psd._extras import missing_extra
from pymanopt_psd.applications.sparse_pca.covariance import Covariance, require_room
from pymanopt_psd.applications.sparse_pca.solve import METHODS, solve
from pymanopt_psd.applications.sparse_pca.supports import SupportSearch
from pymanopt_psd.applications.stages import Stages
from pymanopt_psd.manifolds.spectahedron import Spectahedron
from pymanopt_psd.solver.result import Status

try:
    from sklearn.base import (
        BaseEstimator,
        ClassNamePrefixFeaturesOutMixin,
        TransformerMixin,
    )
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise missing_extra(
        "SparsePCA needs scikit-learn 1.6 or later", "sklearn"
    ) from error

_DEFAULT_PENALTY = 0.1
_PENALTY_RANGE = (1e-4, 1.0)  # Searched for a wanted number of non-zeros.
_BISECTIONS = 7
_EXPLAINED = 1e-10  # A column that deflation shrinks by this is only rounding error.


class SparsePCA(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse principal components of centred data, found one after another.

    After each component, every variable is replaced by its residual from regression
    on that component's scores (Schur complement deflation). The next component thus
    maximizes the variance that it adds, and none is counted twice.

    Args:
        n_components: The number of components. Any beyond the rank of the centred
            data are zero.
        penalty: rho as a fraction, in [0, 1), of the largest variance that is left
            in any one variable. It is 0.1 if ``n_nonzero`` is not given either.
        n_nonzero: Instead of ``penalty``, the number of non-zero loadings: one
            integer, or one for each component. A component has fewer only if no
            other variable covaries with it.
        method: A method of ``sparse_pca``, or ``"auto"``: ``"spectral"`` if there
            are more features than samples, and otherwise ``"l1"``.
        tolerance: The relative gap to which each relaxation is solved.

    Attributes:
        components_: Unit-norm loadings, of shape (n_components, n_features).
        n_components_: Their number.
        explained_variance_: The variance of each component's scores that the
            earlier ones leave unexplained, with divisor n_samples - 1.
        explained_variance_ratio_: The same, over the total variance.
        mean_: The mean of each feature.
        method_: The method that was used.
        n_features_in_: The number of features seen by ``fit``.
        feature_names_in_: Their names, if they had any.

    Examples:
        >>> import numpy as np
        >>> import pymanopt_psd as psd
        >>> data = np.random.default_rng(0).standard_normal((40, 10))
        >>> data[:, :3] += 3 * data[:, :1]
        >>> model = psd.SparsePCA(n_nonzero=3).fit(data)
        >>> np.flatnonzero(model.components_).tolist()
        [0, 1, 2]
    """

    def __init__(
        self,
        n_components: int = 1,
        *,
        penalty: float | None = None,
        n_nonzero: int | Sequence[int] | None = None,
        method: str = "auto",
        tolerance: float = 1e-3,
    ) -> None:
        self.n_components = n_components
        self.penalty = penalty
        self.n_nonzero = n_nonzero
        self.method = method
        self.tolerance = tolerance

    def fit(self, X: Any, y: Any = None) -> SparsePCA:
        """Find the components of X, which has samples in rows; y is ignored."""
        require_room(X, "data")
        X = validate_data(self, X, dtype=np.float64, ensure_min_samples=2)
        n_samples, n_features = X.shape
        counts = self._checked_counts(n_features)
        self.n_components_ = len(counts)
        self.method_ = self._checked_method(n_samples, n_features)
        # The mean of equal numbers can differ from them by rounding.
        self.mean_ = np.where(np.ptp(X, axis=0) > 0, X.mean(axis=0), X[0])

        residual = X - self.mean_
        scale = float(np.abs(residual).max()) or 1.0
        residual /= scale
        squares = row_inner(residual.T, residual.T)
        self.components_ = np.zeros((len(counts), n_features))
        explained = np.zeros(len(counts))
        for index, count in enumerate(counts):
            if not residual.any():
                break
            x = self._component(Covariance.of_data(residual), count)
            scores = residual @ x
            self.components_[index], explained[index] = x, scores @ scores
            residual -= np.outer(scores, scores @ residual / explained[index])
            left = row_inner(residual.T, residual.T)
            residual[:, left <= _EXPLAINED**2 * squares] = 0.0

        self.explained_variance_ = explained * scale * scale / (n_samples - 1)
        self.explained_variance_ratio_ = explained / (squares.sum() or 1.0)
        return self

    def transform(self, X: Any) -> Array:
        """The scores of X: its centred rows times the loadings."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        return (X - self.mean_) @ self.components_.T

    def inverse_transform(self, X: Any) -> Array:
        """The samples nearest to the mean that have the scores X."""
        check_is_fitted(self)
        scores = check_array(X, dtype=np.float64)
        if scores.shape[1] != len(self.components_):
            raise ValueError(
                f"X must have a column for each of the {len(self.components_)} "
                f"components, but has {scores.shape[1]}."
            )
        return scores @ np.linalg.pinv(self.components_).T + self.mean_

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def _checked_counts(self, n_features: int) -> list[int | None]:
        """The number of non-zeros of each component; None where a penalty decides."""

        def checked(value: Any, name: str) -> int:
            count = as_integer(value, name)
            if count > n_features:
                raise ValueError(f"{name}={count} exceeds n_features={n_features}.")
            return count

        n_components = checked(self.n_components, "n_components")
        penalty = self.penalty
        if penalty is not None and self.n_nonzero is not None:
            raise ValueError("give either penalty or n_nonzero, not both.")
        if penalty is not None and not (
            isinstance(penalty, numbers.Real) and 0 <= float(penalty) < 1
        ):
            raise ValueError(
                "penalty is a fraction of the largest variance, and must be at "
                f"least 0 and below 1, not {penalty!r}."
            )
        if self.n_nonzero is None:
            return [None] * n_components
        counts: Any = self.n_nonzero
        if np.ndim(counts) == 0:
            counts = [counts] * n_components
        if len(counts) != n_components:
            raise ValueError(
                f"n_nonzero has {len(counts)} entries, but n_components={n_components}."
            )
        return [checked(count, "n_nonzero") for count in counts]

    def _checked_method(self, n_samples: int, n_features: int) -> str:
        if self.method == "auto":
            return "spectral" if n_features > n_samples else "l1"
        if self.method not in METHODS:
            raise ValueError(
                f"method must be one of {('auto', *METHODS)}, not {self.method!r}."
            )
        return self.method

    def _component(self, covariance: Covariance, count: int | None) -> Array:
        """The next component, with ``count`` non-zeros if that is given."""
        if count is None:
            penalty = _DEFAULT_PENALTY if self.penalty is None else self.penalty
            return self._penalized(covariance, penalty)
        search = SupportSearch(covariance, lambda k, _: np.where(k > count, np.inf, 0))
        starts = [covariance.factor @ x for x in self._bracket(covariance, count)]
        for _ in search.explore(starts):
            pass
        return search.best.loadings

    def _bracket(self, covariance: Covariance, count: int) -> Iterator[Array]:
        """Loadings whose cardinalities close in on ``count``, by bisection."""
        low, high = _PENALTY_RANGE
        for _ in range(_BISECTIONS):
            penalty = (low * high) ** 0.5
            x = self._penalized(covariance, penalty)
            yield x
            found = np.count_nonzero(x)
            if found == count:
                return
            low, high = (penalty, high) if found > count else (low, penalty)

    def _penalized(self, covariance: Covariance, penalty: float) -> Array:
        rho = penalty * covariance.largest_variance
        stages = Stages(Spectahedron, tolerance=self.tolerance)
        result = solve(covariance, rho, self.method_, stages)
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        return result.loadings
