"""The kinds of problem, each with an oracle that uses nothing from the package.

A kind has a ``domain`` and four methods: ``cost(scale)`` is what the solver gets,
``value(Y)`` and ``slope(X)`` are the cost and its gradient at scale one, and
``evidence`` says how high a bound may be.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import autograd.numpy as anp
import numpy as np
import scipy.linalg
import scipy.optimize

import pymanopt_psd as psd
from trials.domains import Domain

EPS = np.finfo(float).eps


@dataclass
class Evidence:
    """The most that a result may claim, with rounding allowed for."""

    bound: float
    min_eigenvalue: float = np.inf


def gram(Y):
    return Y @ anp.conj(Y).T


@dataclass
class Problem:
    """A convex cost on a feasible set.

    Attributes:
        options: Further arguments of ``minimize``.
        full_rank: The cost is not finite below rank n, so the run starts there.
        smooth: The slope is finite at low rank, as the paper's schedule assumes.
        feasible: The run is to end OPTIMAL, and not INFEASIBLE.
    """

    domain: Domain
    options: dict = field(default_factory=dict, kw_only=True)
    full_rank: bool = field(default=False, kw_only=True)
    smooth: bool = field(default=True, kw_only=True)
    feasible: bool = field(default=True, kw_only=True)

    def sensitivity(self, Y):
        return np.linalg.norm(self.slope(gram(Y)) @ Y) * np.linalg.norm(Y)

    def rounding(self, Y, rng):
        """The cost's rounding error, from factors of the same X that differ in bits."""
        value, k = self.value(Y), Y.shape[1]
        turns = np.linalg.qr(rng.standard_normal((4, k, k)))[0]
        changes = [abs(self.value(Y @ Q * (1 + EPS)) - value) for Q in turns]
        scatter = max(filter(np.isfinite, changes), default=0.0)
        return 16 * scatter + 64 * EPS * (abs(value) + self.sensitivity(Y))


@dataclass
class Linear(Problem):
    """tr(CX), with C given to the solver as ``form(C)``."""

    C: np.ndarray
    form: Callable

    def cost(self, scale):
        return psd.LinearCost(self.form(scale * self.C))

    def value(self, Y):
        return np.vdot(Y, self.C @ Y).real

    def slope(self, X):
        return self.C

    def rounding(self, Y, rng):
        """Terms that cancel to zero may round alike in every factor tried."""
        return super().rounding(Y, rng) + EPS * np.vdot(abs(Y), abs(self.C) @ abs(Y))

    def evidence(self, multipliers, rng):
        """Weak duality: any multipliers give a bound, so this one is proven."""
        domain = self.domain
        combined, dual_value = domain.combine(multipliers)
        S, B = self.C - combined, domain.metric
        lowest = relative = np.linalg.eigvalsh(S)[0]
        if not np.array_equal(B, np.eye(len(B))):
            relative = scipy.linalg.eigvalsh(S, B)[0]
        error = 16 * EPS * (np.linalg.norm(self.C, 1) + np.linalg.norm(combined, 1))
        least = max(domain.total * relative, domain.trace * min(lowest, 0))  # of <S, X>
        return Evidence(dual_value + least + domain.trace * error, lowest + error)


@dataclass
class Convex(Problem):
    """A user's function, with a second account of it for the oracle.

    Attributes:
        function: Takes X if ``of_matrix``, and otherwise Y.
        model: Gives the unguarded cost at X and its gradient, derived on paper.
        solution: An optimal factor, where one is known in closed form.
    """

    function: Callable
    of_matrix: bool
    model: Callable
    solution: np.ndarray | None = None

    def cost(self, scale):
        def scaled(argument):
            return scale * self.function(argument)

        return psd.MatrixCost(scaled) if self.of_matrix else scaled

    def value(self, Y):
        with np.errstate(all="ignore"):
            return float(self.function(Y @ Y.conj().T if self.of_matrix else Y))

    def slope(self, X):
        return self.model(X)[1]

    def evidence(self, multipliers, rng):
        """The cost of any feasible point refutes every bound above it."""
        Y = self.descend(rng) if self.solution is None else self.solution
        if not (self.domain.violation(Y) < 1e-13 and np.isfinite(self.value(Y))):
            raise ArithmeticError("the oracle has no feasible point of finite cost")
        return Evidence(self.value(Y) + self.rounding(Y, rng))

    def descend(self, rng):
        """L-BFGS on a square matrix, which the domain maps to a feasible factor."""
        domain, n = self.domain, self.domain.n
        start = domain.normalize(np.eye(n) + domain.gaussian(rng, n, n) / (4 * n))[0]

        def normalize(z):
            return domain.normalize(z.view(domain.dtype).reshape(n, n))

        def objective(z):
            Y, pull_back = normalize(z)
            value, slope = self.model(Y @ Y.conj().T)
            return value, pull_back(2 * slope @ Y).view(float).ravel()

        found = scipy.optimize.minimize(
            objective,
            start.view(float).ravel(),
            jac=True,
            method="L-BFGS-B",
            options={"ftol": 1e-15, "gtol": 0, "maxiter": 1000},
        )
        return normalize(found.x)[0]
