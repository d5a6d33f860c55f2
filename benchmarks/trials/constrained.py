"""Problems with extra constraints."""

from collections.abc import Callable
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
import scipy.linalg

from trials import fits, linear, rows, spectral
from trials.domains import Cone
from trials.oracles import Problem, gram


@dataclass
class Constrained(Problem):
    """The cost of ``plain``, under the constraints of ``blocks``.

    Attributes:
        objective: The same cost for ``conic.optimum``.
        witness: A feasible factor whose range holds that of every feasible X, or None
            if the constraints are contradictory.
    """

    plain: Problem
    objective: Callable
    blocks: list[rows.Rows]
    witness: np.ndarray | None

    def __post_init__(self):
        self.options = {"constraints": [block.constraint for block in self.blocks]}
        self.smooth, self.feasible = False, self.witness is not None
        self.cost, self.value = self.plain.cost, self.plain.value
        self.slope, self.rounding = self.plain.slope, self.plain.rounding
        self.A, self.lower, self.upper = (
            np.concatenate([getattr(block, name) for block in self.blocks])
            for name in ("A", "lower", "upper")
        )

    def violation(self, Y):
        """The worst miss, beside the bound or the most that the row can be at |X|."""
        X = gram(Y)
        values = rows.traces(self.A, X)
        nearest = np.clip(values, self.lower, self.upper)
        slack = self.domain.trace - np.trace(X).real if self.domain.has_slack else 0
        size = rows.norms(self.A) * np.hypot(np.linalg.norm(X), slack)
        return (abs(values - nearest) / np.maximum(abs(nearest), size + 1e-300)).max()


def _linear(rng, domain):
    plain = rng.choice([linear.dense, linear.dense, linear.cut])(rng, domain)
    return plain, lambda X: X.inner([plain.C])[0]


def _least_squares(rng, domain):
    target = fits.noisy_target(rng, domain)
    plain = fits.entrywise(
        rng,
        domain,
        lambda X: anp.sum(anp.real((X - target) * anp.conj(X - target))),
        lambda X: 2 * (X - target),
    )
    return plain, lambda X: X.squared_distance(target)


def _entropy(rng, domain):
    C, T = domain.hermitian(rng), rng.uniform(0.3, 2)
    plain = spectral.free_energy(rng, domain, C, T)
    return plain, lambda X: X.inner([C])[0] - T * X.entropy()


def _witness(rng, domain, rank):
    """At times diagonal, which gives entries the value zero."""
    Z = np.diag(rng.uniform(0.5, 1, domain.n)).astype(domain.dtype)[:, :rank]
    if rank < domain.n or rng.random() < 0.7:
        Z = Z + domain.gaussian(rng, domain.n, rank) / np.sqrt(domain.n)
    return domain.normalize(Z)[0] * (rng.uniform(0.5, 1) if domain.has_slack else 1)


def _constrained(rng, domain, cost, *, nullity=0, feasible=True):
    Y = _witness(rng, domain, domain.n - nullity)
    kinds = list(
        rng.choice([rows.general, rows.entries], rng.integers(2) + (not nullity))
    )
    if isinstance(domain, Cone) and not domain.has_slack:
        kinds.append(rows.fixing_trace)
    if not feasible:
        kinds.append(rows.contradiction)
    X = (gram(Y) + gram(Y).conj().T) / 2  # Or rounding leaves a complex diagonal.
    blocks = [kind(rng, domain, X) for kind in kinds]
    if nullity:
        blocks.append(rows.face(rng, scipy.linalg.null_space(Y.conj().T)))
    rng.shuffle(blocks)
    return Constrained(domain, *cost(rng, domain), blocks, Y if feasible else None)


def linear_cost(rng, domain):
    return _constrained(rng, domain, _linear)


def least_squares(rng, domain):
    return _constrained(rng, domain, _least_squares)


def entropy(rng, domain):
    return _constrained(rng, domain, _entropy)


def face(rng, domain):
    cost = rng.choice([_linear, _linear, _least_squares])
    return _constrained(rng, domain, cost, nullity=rng.integers(1, 3))


def contradictory(rng, domain):
    cost = rng.choice([_linear, _least_squares])
    return _constrained(rng, domain, cost, feasible=False)
