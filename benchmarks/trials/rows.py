"""Random extra constraints, each built around a ``witness`` X that meets it.

Only ``Rows.constraint`` comes from the package. The oracles read the dense matrices.
"""

from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd


@dataclass
class Rows:
    """lower <= tr(A_j X) <= upper, for a stack A of Hermitian matrices.

    Attributes:
        split: These are complex equalities: the real parts, then the imaginary ones.
    """

    constraint: object
    A: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    split: bool = False

    def unfold(self, y):
        """One real multiplier for each matrix."""
        y = np.ravel(y)
        return np.concatenate([y.real, y.imag]) if self.split else y


def traces(A, X):
    return np.einsum("jab,ba->j", A, X).real


def norms(A):
    return np.linalg.norm(A, axis=(1, 2))


def _keywords(lower, upper):
    if np.array_equal(lower, upper):
        return {"equals": lower}
    sides = {"lower": lower, "upper": upper}
    return {name: b for name, b in sides.items() if np.isfinite(b).any()}


def _function(rng, A, lower, upper):
    """Affine rather than linear, except where a value is zero."""
    offset = rng.choice([0, 1]) * norms(A) * (lower != 0) * (upper != 0)

    def function(Y):
        return anp.array([anp.real(anp.sum(anp.conj(Y) * (M @ Y))) for M in A]) + offset

    return psd.FunctionConstraint(function, **_keywords(lower + offset, upper + offset))


def written(rng, A, lower, upper):
    """These rows in one of the ways to write them, and at times badly scaled."""
    A = np.array(A)
    factors = 10 ** (rng.choice([0, 6]) * rng.uniform(-1, 1, len(A)))
    A, lower, upper = A * factors[:, None, None], lower * factors, upper * factors
    matrices = {
        "dense": list(A),
        "sparse": [sparse.csr_array(M) for M in A],
        "operator": [aslinearoperator(M) for M in A],
        "stack": sparse.csr_array(A.reshape(len(A), -1)),
    }.get(rng.choice(["dense", "sparse", "operator", "stack", "function"]))
    if matrices is None:
        return Rows(_function(rng, A, lower, upper), A, lower, upper)
    constraint = psd.LinearConstraint(matrices, **_keywords(lower, upper))
    return Rows(constraint, A, lower, upper)


def _around(rng, values, widths):
    """Equalities, inequalities on one side or both, or a mixture of them."""
    kinds = rng.choice(4, rng.choice([1, len(values)]), p=[0.4, 0.2, 0.2, 0.2])
    below, above = widths * rng.uniform(0.02, 0.5, (2, len(values))) * (kinds > 0)
    lower = np.where(kinds == 1, -np.inf, values - below)
    return lower, np.where(kinds == 2, np.inf, values + above)


def general(rng, domain, witness):
    """Dense or sparse matrices, some with a zero bound, and some redundant."""
    n = domain.n
    A = np.array([domain.hermitian(rng) for _ in range(rng.integers(1, n))])
    if rng.random() < 0.4:
        kept = rng.random(A.shape) < 0.2
        A = A * (kept | kept.swapaxes(1, 2))
    if rng.random() < 0.3:
        A = np.array([*A, A[0], A[0] - 2 * A[-1]])
    widths = norms(A) * np.linalg.norm(witness) / n
    lower, upper = _around(rng, traces(A, witness), widths)
    if rng.random() < 0.3:
        bound = np.where(np.isfinite(lower), lower, upper)
        A = A - bound[:, None, None] * np.eye(n) / np.trace(witness).real
        lower, upper = lower - bound, upper - bound
    return written(rng, A, lower, upper)


def entries(rng, domain, witness):
    """Entries may repeat, or be ones that the domain fixes already."""
    n = domain.n
    i, j = rng.integers(n, size=(2, rng.integers(1, n + 1)))
    values, E = witness[i, j], np.eye(n)[j, :, None] * np.eye(n)[i, None, :]
    real, imaginary = (E + E.swapaxes(1, 2)) / 2, (E - E.swapaxes(1, 2)) / 2j
    lower, upper = _around(rng, values.real, np.linalg.norm(witness) / n)
    if (values.real >= 0).all() and rng.random() < 0.4:
        lower, upper = np.zeros(len(i)), np.full(len(i), np.inf)
    split = domain.dtype is complex and np.array_equal(lower, upper)
    bounds = {"equals": values} if split else _keywords(lower, upper)
    if rng.random() < 0.7:
        constraint = psd.EntryConstraint(i, j, **bounds)
    else:
        constraint = psd.FunctionConstraint(
            lambda Y: anp.sum(Y[i] * anp.conj(Y[j]), axis=1), **bounds
        )
    if split:
        both = np.concatenate([values.real, values.imag])
        return Rows(constraint, np.concatenate([real, imaginary]), both, both, split)
    return Rows(constraint, real, lower, upper)


def face(rng, F):
    """XF = 0, as tr(AX) = 0 or tr(AX) <= 0 for one or several semidefinite A."""
    A = F.T[:, :, None] * F.T.conj()[:, None, :]
    if rng.random() < 0.5:
        A = [np.tensordot(rng.uniform(0.2, 1, len(A)), A, 1)]
    zero = np.zeros(len(A))
    return written(rng, A, zero - rng.choice([0, 0, np.inf]), zero)


def fixing_trace(rng, domain, witness):
    """The trace itself, the diagonal, or two matrices that sum to the identity."""
    identity, H = np.eye(domain.n), domain.hermitian(rng)
    options = [identity], [np.diag(row) for row in identity], [H, identity - H]
    A = np.array(options[rng.integers(3)])
    return written(rng, A, traces(A, witness), traces(A, witness))


def contradiction(rng, domain, witness):
    """Rows at odds with each other, the cone or the domain, by far over a tolerance."""
    G, H, v = domain.hermitian(rng), domain.hermitian(rng), domain.sample(rng, 1)
    margin = rng.uniform(0.2, 1) * domain.trace
    kind = rng.choice(["each other", "cone", "domain"])
    if kind == "each other":
        A = np.array([G, H, G + H])
        values = traces(A, witness) + [0, 0, margin * norms(A).max()]
        loose = np.array([0, rng.choice([0, np.inf]), 0])
        return written(rng, A, values - loose, values + np.roll(loose, 1))
    if kind == "cone":
        A = -(v @ v.conj().T)[None]
        value = margin * norms(A)
    else:
        A = G[None]
        value = max(np.linalg.eigvalsh(G)[-1], 0) * domain.trace + margin * norms(A)
    return written(rng, A, value, value + rng.choice([0, np.inf]))
