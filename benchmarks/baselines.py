"""The methods that section 5 of the paper compares with its own.

The three inner solvers fit the ``optimizer`` option of ``pymanopt_psd.minimize``,
which gives the paper's "descent restart", and ``random_restart`` as well.
"""

from __future__ import annotations

import collections
import itertools
import math
import time
from dataclasses import dataclass, field

import numpy as np
from pymanopt.manifolds.manifold import Manifold
from pymanopt.optimizers import SteepestDescent, TrustRegions
from pymanopt.optimizers.optimizer import Optimizer

import pymanopt_psd as psd

# The paper stops every method on the norm of the gradient alone.
STOPPING = {
    "min_gradient_norm": 1e-6,
    "max_iterations": 10**9,
    "max_time": math.inf,
    "verbosity": 0,
}


@dataclass
class Armijo:
    """Backtracking as in Definition 4.2.2 of Absil, Mahony and Sepulchre.

    The defaults are the paper's. Unlike Pymanopt's line searchers, it begins every
    search from the same multiple of the direction.
    """

    initial: float = 1.0
    contraction: float = 0.5
    sufficient_decrease: float = 0.01
    max_contractions: int = 60

    def search(self, objective, manifold, x, d, f0, df0):
        """Pymanopt's line search call: the length of the step, and the new point."""
        alpha, point, _ = self.backtrack(objective, manifold, x, d, f0, df0)
        return alpha * manifold.norm(x, d), point

    def backtrack(self, objective, manifold, point, direction, cost, slope):
        """The accepted multiple of ``direction`` (or zero), its point and its cost."""
        # Near a gradient norm of 1e-6 the decrease is lost in the cost's rounding.
        rounding = 4 * np.spacing(abs(cost))
        alpha = self.initial
        for _ in range(self.max_contractions):
            trial = manifold.retraction(point, alpha * direction)
            trial_cost = objective(trial)
            if trial_cost <= cost + self.sufficient_decrease * alpha * slope + rounding:
                return alpha, trial, trial_cost
            alpha *= self.contraction
        return 0.0, point, cost


def gradient_descent(**options):
    """The paper's "Grad.": steepest descent with Armijo steps."""
    return SteepestDescent(line_searcher=Armijo(), **{**STOPPING, **options})


def trust_regions(**options):
    """The paper's "TR": trust regions with truncated conjugate gradients."""
    return TrustRegions(**{**STOPPING, **options})


class LBFGS(Optimizer):
    """The paper's "L-BFGS", for manifolds whose tangent vectors are plain arrays.

    A step and its change of gradient are transported once, to the point where the
    step ends. The recursion then runs in the ambient space and only its result is
    projected. That is still a descent direction, and saves transporting the whole
    memory at every iteration.

    Args:
        memory: The number of steps remembered.
        options: Those of any Pymanopt optimizer.
    """

    def __init__(self, memory=10, **options):
        super().__init__(**{**STOPPING, "max_cost_evaluations": math.inf, **options})
        self.memory = memory

    def run(self, problem, *, initial_point=None):
        manifold = problem.manifold
        line_search = Armijo(sufficient_decrease=1e-4)
        point = manifold.random_point() if initial_point is None else initial_point
        self._initialize_log(optimizer_parameters={"memory": self.memory})
        start_time = time.time()
        evaluations = 0

        def objective(trial):
            nonlocal evaluations
            evaluations += 1
            return problem.cost(trial)

        pairs = collections.deque(maxlen=self.memory)
        cost, gradient = objective(point), problem.riemannian_gradient(point)
        step_size = math.inf
        for iteration in itertools.count():
            progress = {
                "gradient_norm": manifold.norm(point, gradient),
                "step_size": step_size,
                "cost_evaluations": evaluations,
            }
            self._add_log_entry(iteration=iteration, point=point, cost=cost, **progress)
            reason = self._check_stopping_criterion(
                start_time=start_time, iteration=iteration, **progress
            )
            if reason:
                break

            direction = -manifold.projection(point, _inverse_hessian(pairs, gradient))
            slope = manifold.inner_product(point, gradient, direction)
            alpha, new_point, cost = line_search.backtrack(
                objective, manifold, point, direction, cost, slope
            )
            new_gradient = problem.riemannian_gradient(new_point)
            s = manifold.transport(point, new_point, alpha * direction)
            y = new_gradient - manifold.transport(point, new_point, gradient)
            curvature = np.vdot(s, y).real
            if curvature > 1e-10 * np.linalg.norm(s) * np.linalg.norm(y):
                pairs.append((s, y, curvature))
            else:
                # Armijo steps can end in negative curvature, which BFGS cannot model.
                pairs.clear()
            step_size = alpha * manifold.norm(point, direction)
            point, gradient = new_point, new_gradient

        return self._return_result(
            start_time=start_time,
            point=point,
            cost=cost,
            iterations=iteration,
            stopping_criterion=reason,
            **progress,
        )


def _inverse_hessian(pairs, gradient):
    """The two-loop recursion, on triples of s, y and their inner product."""
    q = gradient.copy()
    weights = []
    for s, y, curvature in reversed(pairs):
        weights.append(np.vdot(s, q).real / curvature)
        q -= weights[-1] * y
    if pairs:
        _, y, curvature = pairs[-1]
        q *= curvature / np.vdot(y, y).real
    for (s, y, curvature), weight in zip(pairs, reversed(weights), strict=True):
        q += (weight - np.vdot(y, q).real / curvature) * s
    return q


@dataclass
class Counts:
    """Evaluations of the cost, of the gradient, and of Hessian products."""

    cost: int = 0
    gradient: int = 0
    hessian: int = 0


@dataclass
class Iterate:
    """One accepted point, for a plot like the paper's Figure 2."""

    rank: int
    cost: float
    time: float


@dataclass
class Outcome:
    """The result of ``solve_at_fixed_rank`` or ``random_restart``.

    Attributes:
        point: The last accepted factor.
        cost: Its cost.
        rank: Its number of columns, less those that the rank test found dead.
        timed_out: Whether the time limit ended the run.
        evaluations: The work done, over all ranks.
        history: Every accepted point, over all ranks.
        min_singular_values: For each rank that was solved, the smallest singular
            value of its last point.
    """

    point: np.ndarray | None = None
    cost: float = math.nan
    rank: int = 0
    timed_out: bool = False
    evaluations: Counts = field(default_factory=Counts)
    history: list[Iterate] = field(default_factory=list)
    min_singular_values: dict[int, float] = field(default_factory=dict)


class _OutOfTime(Exception):
    pass


class _Watched:
    """A Pymanopt problem that reports to an ``Outcome`` and enforces a time limit."""

    def __init__(self, problem, outcome, start_time, max_time):
        self.manifold = problem.manifold
        self._problem = problem
        self._outcome = outcome
        self._start_time = start_time
        self._max_time = max_time
        self._last = None, math.nan

    def solve(self, optimizer, start):
        outcome = self._outcome
        try:
            result = optimizer.run(self, initial_point=start)
            outcome.point, outcome.cost = result.point, result.cost
        except _OutOfTime:
            outcome.timed_out = True
        outcome.rank = start.shape[1]

    def cost(self, point):
        # As in the driver, asking again about the same point is not counted.
        if point is not self._last[0]:
            self._outcome.evaluations.cost += 1
            self._last = point, self._problem.cost(point)
        return self._last[1]

    def riemannian_gradient(self, point):
        # Optimizers ask for the gradient at accepted points, and at no others.
        outcome = self._outcome
        outcome.evaluations.gradient += 1
        outcome.point, outcome.cost = point, self.cost(point)
        outcome.history.append(Iterate(point.shape[1], outcome.cost, self._elapsed()))
        self._check_time()
        return self._problem.riemannian_gradient(point)

    def riemannian_hessian(self, point, tangent_vector):
        self._outcome.evaluations.hessian += 1
        self._check_time()
        return self._problem.riemannian_hessian(point, tangent_vector)

    def preconditioner(self, point, tangent_vector):
        return tangent_vector

    def _elapsed(self):
        return time.perf_counter() - self._start_time

    def _check_time(self):
        if self._elapsed() > self._max_time:
            raise _OutOfTime


def solve_at_fixed_rank(problem, optimizer, initial_point, max_time=math.inf):
    """Run an optimizer without a preconditioner, and count its evaluations."""
    outcome = Outcome()
    watched = _Watched(problem, outcome, time.perf_counter(), max_time)
    watched.solve(optimizer, initial_point)
    return outcome


def random_restart(
    cost, optimizer, initial_point, *, seed=None, threshold=1e-3, max_time=math.inf
):
    """Solve afresh with one more column each time, until a column dies (Theorem 7).

    Args:
        cost: A ``LinearCost``, which is minimized over the elliptope.
        optimizer: The Pymanopt optimizer for each rank.
        initial_point: The start at the first rank. Later starts are random.
        seed: Seeds those starts.
        threshold: Singular values of the factor below this count as zero. The
            paper prints 1e-6. But a dying column of norm t adds only 2 t lambda to
            the gradient, for a small eigenvalue lambda of the dual matrix, so at a
            gradient norm of 1e-6 it is still longer than that. The default applies
            1e-6 to the eigenvalues of X instead.
        max_time: Seconds, for all ranks together.

    Returns:
        An ``Outcome``. The rank test is no proof, unlike the driver's certificate.
    """
    rng = np.random.default_rng(seed)
    outcome, start_time = Outcome(), time.perf_counter()
    n, first = initial_point.shape
    for p in range(first, n + 1):
        manifold = psd.Elliptope(n, p, seed=rng)
        watched = _Watched(cost.problem(manifold), outcome, start_time, max_time)
        watched.solve(
            optimizer, manifold.random_point() if p > first else initial_point
        )
        if outcome.timed_out:
            break
        singular_values = np.linalg.svd(outcome.point, compute_uv=False)
        outcome.min_singular_values[p] = float(singular_values[-1])
        outcome.rank = int(np.sum(singular_values > threshold))
        if outcome.rank < p:
            break
    return outcome


class CholeskyManifold(Manifold):
    """Lower triangular n x k factors with unit rows (Grubisic and Pietersz).

    Fixing the upper triangle at zero removes the rotations that the elliptope's
    quotient geometry divides out. What remains is a product of spheres in the
    Euclidean metric: row i moves in its first i entries alone.
    """

    def __init__(self, n, k):
        self.n, self.k = n, k
        self._free = np.tri(n, k)
        dimension = n * (k - 1) - k * (k - 1) // 2
        super().__init__(f"Cholesky manifold of {n} x {k} factors", dimension)

    @staticmethod
    def from_factor(Y):
        """The lower triangular factor with the same YY^T."""
        Q, _ = np.linalg.qr(Y[: Y.shape[1]].T)
        return np.tril(Y @ Q)

    @property
    def typical_dist(self):
        # That of psd.Elliptope, so that both get the same trust regions.
        return np.pi * np.sqrt(self.n)

    def inner_product(self, point, tangent_vector_a, tangent_vector_b):
        return np.vdot(tangent_vector_a, tangent_vector_b)

    def norm(self, point, tangent_vector):
        return np.linalg.norm(tangent_vector)

    def projection(self, point, vector):
        return self._free * vector - _row_products(point, vector) * point

    to_tangent_space = projection
    euclidean_to_riemannian_gradient = projection

    def euclidean_to_riemannian_hessian(
        self, point, euclidean_gradient, euclidean_hessian, tangent_vector
    ):
        curvature = _row_products(point, euclidean_gradient) * tangent_vector
        return self.projection(point, euclidean_hessian - curvature)

    def retraction(self, point, tangent_vector):
        return _unit_rows(point + tangent_vector)

    def transport(self, point_a, point_b, tangent_vector_a):
        return self.projection(point_b, tangent_vector_a)

    def random_point(self):
        return _unit_rows(self._free * np.random.standard_normal(self._free.shape))

    def random_tangent_vector(self, point):
        vector = self.projection(point, np.random.standard_normal(point.shape))
        return vector / self.norm(point, vector)

    def zero_vector(self, point):
        return np.zeros_like(point)


def _row_products(A, B):
    return np.einsum("ij,ij->i", A, B)[:, None]


def _unit_rows(A):
    return A / np.sqrt(_row_products(A, A))
