"""Problems whose answer is known by construction, in units of one.

Nothing here uses the package. Matrices are dense, except in ``large``.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

LOSSES = ("linear", "squares", "quartic", "softplus", "poisson")


@dataclass
class Planted:
    """Minimize tr(CX) + loss(X) subject to lower <= tr(A_i X) <= upper.

    The loss is convex, and has its least value, zero, at ``point``.

    Attributes:
        answer: ``"OPTIMAL"``, ``"INFEASIBLE"`` or ``"UNBOUNDED"``.
        point: A factor that is optimal, or else one of the right size.
        B: The loss depends on X only through the intensities diag(BXB*).
    """

    answer: str
    C: object
    A: list
    lower: np.ndarray
    upper: np.ndarray
    point: np.ndarray
    loss: str = "linear"
    B: object = None

    @property
    def optimum(self):
        return trace(self.C, self.point)

    def value(self, Y):
        return trace(self.C, Y) + self.misfit(intensities(self.B, Y), np)

    def misfit(self, p, numpy):
        """The loss of these intensities, by NumPy or by autograd's."""
        if self.loss == "linear":
            return 0.0
        seen = intensities(self.B, self.point)
        d = p - seen
        terms = {
            "squares": lambda: d * d,
            "quartic": lambda: d * d + (d * d) ** 2 / 10,
            "softplus": lambda: numpy.logaddexp(d, -d) - np.log(2),
            "poisson": lambda: d - (seen + 1) * numpy.log((p + 1) / (seen + 1)),
        }
        return numpy.sum(terms[self.loss]())


def trace(A, Y):
    return np.vdot(Y, A @ Y).real


def intensities(B, Y):
    return None if B is None else (abs(B @ Y) ** 2).sum(axis=1)


def gaussian(rng, dtype, *shape):
    if dtype is float:
        return rng.standard_normal(shape)
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def _gram(Y):
    X = Y @ Y.conj().T
    return (X + X.conj().T) / 2


def _rows(rng, n, dtype, count):
    """Dense, sparse, single entries or of rank one; all alike or mixed."""
    kinds, rows = rng.choice(4, rng.choice([1, count]), p=[0.4, 0.2, 0.2, 0.2]), []
    for kind in np.resize(kinds, count):
        G = gaussian(rng, dtype, n, n)
        if kind == 3:
            G = _gram(G[:, :1])
        elif kind:
            kept = rng.random((n, n)) < 0.3 * (kind == 1)
            kept[tuple(rng.integers(n, size=2))] = True
            G = G * kept
        rows.append((G + G.conj().T) / 2)
    return rows


def _bounds(rng, values, y, widths):
    """Bounds that ``values`` meet, and at which y has the right signs and no slack."""
    room = widths * rng.uniform(0.2, 2, len(y))
    far = np.where(rng.random(len(y)) < 0.7, np.inf, room)
    equal = (y != 0) & (rng.random(len(y)) < rng.choice([0, 0.5, 1]))
    lower = np.where(y > 0, values, values - np.where(y < 0, far, room))
    upper = np.where(y < 0, values, values + far)
    return np.where(equal, values, lower), np.where(equal, values, upper)


def _sizes(A):
    return np.array([np.sqrt((abs(M) ** 2).sum()) for M in A])


def _values(A, Y):
    return np.array([trace(M, Y) for M in A])


def optimal(rng, n, dtype, loss):
    """C = S + sum y_i A_i, with SX = 0. The set of optima is bounded."""
    rank = int(rng.integers(1, max(2, n // 2 + 1)))
    Y = gaussian(rng, dtype, n, rank) / np.sqrt(rank)
    Q = np.linalg.qr(Y, mode="complete")[0]
    S = _gram(Q[:, rank:] * rng.uniform(0.5, 1.5, n - rank))
    fit = loss != "linear" and rng.random() < 0.4
    A = [] if fit else _rows(rng, n, dtype, int(rng.integers(1, 2 * n)))
    y = rng.standard_normal(len(A)) * (rng.random(len(A)) < 0.75) / _sizes(A)
    if loss == "linear":  # One equation is definite wherever S is zero.
        outside = Q[:, rank:] * rng.uniform(-1, 1, n - rank) @ Q[:, rank:].conj().T
        A.append(_gram(Y) + (outside + outside.conj().T) / 2)
        y = np.append(y, rng.choice([-1, 1]) / _sizes(A[-1:]))
    lower, upper = _bounds(rng, values := _values(A, Y), y, _sizes(A))
    if loss == "linear":
        lower[-1] = upper[-1] = values[-1]
    C = S + sum(weight * M for weight, M in zip(y, A, strict=True))
    B = None if loss == "linear" else gaussian(rng, dtype, 6 * n, n) / np.sqrt(n)
    return Planted("OPTIMAL", C, A, lower, upper, Y, loss, B)


def infeasible(rng, n, dtype, loss):
    """Some y has -sum y_i A_i >= 0, of any rank, and y b > 0."""
    Y = gaussian(rng, dtype, n, n) / np.sqrt(n)
    A = _rows(rng, n, dtype, int(rng.integers(1, 2 * n)))
    y = rng.standard_normal(len(A)) * (rng.random(len(A)) < 0.75) / _sizes(A)
    rank = rng.choice([0 if y.any() else 1, 1, n // 2 + 1, n, n])
    W = _gram(gaussian(rng, dtype, n, rank)) / n
    A.append(-W - sum(weight * M for weight, M in zip(y, A, strict=True)))
    y, values = np.append(y, 1.0), _values(A, Y)
    values[-1] += trace(W, Y) + rng.uniform(0.1, 1) * np.sqrt(n)
    lower, upper = _bounds(rng, values, y, _sizes(A))
    C = _rows(rng, n, dtype, 1)[0] + rng.choice([0, n]) * np.eye(n)
    B = None if loss == "linear" else gaussian(rng, dtype, 4 * n, n) / np.sqrt(n)
    return Planted("INFEASIBLE", C, A, lower, upper, Y, loss, B)


def unbounded(rng, n, dtype, loss):
    """A direction uu* keeps every row and the loss, and lowers tr(CX)."""
    Y, u = gaussian(rng, dtype, n, n) / np.sqrt(n), gaussian(rng, dtype, n, 1)
    if rng.random() < 0.3:
        u[rng.permutation(n)[: n // 2]] = 0
    u /= np.linalg.norm(u)
    A = [M - trace(M, u) * _gram(u) for M in _rows(rng, n, dtype, rng.integers(n))]
    A = [M for M in A if abs(M).max() > 1e-9]
    y = rng.standard_normal(len(A))
    lower, upper = _bounds(rng, _values(A, Y), y, _sizes(A))
    C = _gram(gaussian(rng, dtype, n, n)) / n
    C -= (trace(C, u) + rng.uniform(0.2, 1)) * _gram(u)
    B = gaussian(rng, dtype, 4 * n, n) / np.sqrt(n)
    B = None if loss == "linear" else B - B @ _gram(u)
    return Planted("UNBOUNDED", C, A, lower, upper, Y, loss, B)


def large(rng, n, dtype, loss, answer):
    """A connection Laplacian with the null vector z, under rows on a few entries."""
    z = np.exp(1j * np.angle(gaussian(rng, dtype, n))) * rng.uniform(0.7, 1.4, n)
    z = z.real if dtype is float else z
    i = np.tile(np.arange(n), 4)
    j = (i + np.append(np.ones(n, int), rng.integers(1, n, 3 * n))) % n
    edges = np.arange(len(i))
    incidence = sparse.csr_array(
        (np.append(1 / z[i], -1 / z[j]), (np.tile(edges, 2), np.append(i, j)))
    )
    S, Y = sparse.csr_array(incidence.conj().T @ incidence) / 8, z[:, None]

    def entry(a, b):
        E = sparse.coo_array(([z[a] * np.conj(z[b])], ([a], [b])), (n, n))
        return (E + E.conj().T).tocsr() / 2

    chosen = rng.permutation(len(i))[: n // 4]
    A = [entry(a, a) for a in rng.permutation(n)[: n // 2]]
    y = np.append(rng.uniform(-0.3, 0.6, len(A)), rng.uniform(-0.2, 0.2, len(chosen)))
    A += [entry(i[e], j[e]) for e in chosen]
    values = _values(A, Y)
    if answer == "UNBOUNDED":  # Give it an interior, as the small ones have.
        values += np.array([M.trace().real for M in A]) / 4
    lower, upper = _bounds(rng, values, y, _sizes(A))
    lower[: n // 8] = upper[: n // 8] = values[: n // 8]
    C = S + sum(weight * M for weight, M in zip(y, A, strict=True))
    if answer == "INFEASIBLE":  # An entry above the mean of two diagonal ones.
        A += [entry(0, 0), entry(1, 1), entry(0, 1)]
        last = _values(A[-3:], Y)
        lower = np.append(lower, [-np.inf, -np.inf, 1.5 * last[2]])
        upper = np.append(upper, [last[0], last[1], np.inf])
    elif answer == "UNBOUNDED":  # One more variable, which only the cost holds.
        pad = lambda M, corner: sparse.block_diag([M, [[corner]]], "csr")  # noqa: E731
        A, C, Y = [pad(M, 0) for M in A], pad(C, -1), np.vstack([Y, [1]])
    B = sparse.csr_array(abs(incidence) / 2) if loss != "linear" else None
    if B is not None and answer == "UNBOUNDED":
        B.resize((B.shape[0], n + 1))
    return Planted(answer, sparse.csr_array(C), A, lower, upper, Y, loss, B)
