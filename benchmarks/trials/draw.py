"""Which problem a seed and an index stand for, and how it is run.

A new family is a function from a generator and a domain to a ``Problem``, and a row
in ``FAMILIES``. One with extra constraints returns a ``Constrained``.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import pymanopt_psd as psd
from trials import constrained, fits, linear, spectral
from trials.domains import CONES, DOMAINS, SPECTAHEDRA
from trials.oracles import Problem


@dataclass(frozen=True)
class Family:
    make: Callable
    share: int
    orders: range = range(3, 11)
    domains: tuple[str, ...] = tuple(DOMAINS)


_SETS = DOMAINS | CONES
_SMALL = range(4, 9), tuple(_SETS)

FAMILIES = {
    "dense": Family(linear.dense, 10, range(2, 41)),
    "clustered": Family(linear.clustered, 6, range(2, 31)),
    "cut": Family(linear.cut, 14, range(2, 61)),
    "consensus": Family(linear.consensus, 5, range(2, 31)),
    "large cut": Family(linear.cut, 2, range(401, 451)),
    "least squares": Family(fits.least_squares, 7),
    "exact fit": Family(fits.exact_fit, 4),
    "quartic": Family(fits.quartic, 4),
    "logistic": Family(fits.logistic, 4),
    "likelihood": Family(fits.likelihood, 4),
    "log-sum-exp": Family(fits.log_sum_exp, 3),
    "log-det": Family(fits.log_det, 4),
    "powers": Family(spectral.powers, 5),
    "entropy": Family(spectral.entropy, 3),
    "gibbs": Family(spectral.gibbs, 3, domains=SPECTAHEDRA),
    "cold gibbs": Family(spectral.cold_gibbs, 2, range(6, 31), SPECTAHEDRA),
    "root": Family(spectral.root, 3),
    "nuclear": Family(spectral.nuclear, 1),
    "fidelity": Family(spectral.fidelity, 2, domains=SPECTAHEDRA),
    "shannon": Family(spectral.shannon, 2, domains=SPECTAHEDRA),
    "extra linear": Family(constrained.linear_cost, 5, *_SMALL),
    "extra squares": Family(constrained.least_squares, 2, *_SMALL),
    "extra entropy": Family(constrained.entropy, 1, range(3, 5), tuple(_SETS)),
    "extra face": Family(constrained.face, 2, *_SMALL),
    "extra clash": Family(constrained.contradictory, 2, *_SMALL),
}
_DECK = [name for name, family in FAMILIES.items() for _ in range(family.share)]


class CtrlC(KeyboardInterrupt):
    """A trial's own interrupt, as opposed to one from the keyboard."""


@dataclass
class Trial:
    """A problem with the settings of one run.

    Attributes:
        limit: An early stop, if any: ``max_rank``, ``max_time``, or ``ctrl_c`` with
            the number of iterations that it lets pass.
    """

    domain: str
    problem: Problem
    k: int | None
    scale: float
    options: dict
    limit: dict

    def solve(self, patience):
        options = {"max_time": patience} | self.problem.options | self.options
        options |= self.limit
        if "ctrl_c" in options:
            options["callback"] = _interrupter(options.pop("ctrl_c"))
        cost, manifold = self.problem.cost(self.scale), self.problem.domain.manifold
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "there is no bound")
            return psd.minimize(cost, manifold(self.k), convex=True, **options)

    def __str__(self):
        settings = {"n": self.problem.domain.n, "k": self.k, "scale": self.scale}
        settings |= self.options | self.limit
        return " ".join([self.domain, *(f"{k}={v}" for k, v in settings.items())])


def _interrupter(iterations):
    left = iter(range(iterations))

    def callback(record):
        if next(left, None) is None:
            raise CtrlC

    return callback


def family_of(index):
    """Families are dealt in turn, so that every hundred problems include them all."""
    return _DECK[index % len(_DECK)]


def draw(seed, index):
    rng, family = np.random.default_rng([seed, index]), FAMILIES[family_of(index)]
    name = str(rng.choice(family.domains))
    domain = _SETS[name](rng, int(rng.choice(family.orders)))
    problem = family.make(rng, domain)

    def some_rank():
        return int(rng.integers(domain.least_rank, min(domain.n, 8) + 1))

    k = domain.n if problem.full_rank else some_rank() if rng.random() < 0.2 else None
    scale = 10.0 ** int(rng.integers(-8, 9))
    options = {
        "tolerance": float(rng.choice([1e-2, 1e-4, 1e-6, 1e-6, 1e-6, 1e-8])),
        "prove": rng.random() < 0.15,
        "seed": int(rng.integers(2**31)),
    }
    if problem.smooth and domain.n <= 30 and rng.random() < 0.08:
        options["schedule"] = "paper"
    limits = [{"max_time": 0}, {"ctrl_c": int(rng.integers(8))}]
    if not problem.full_rank:
        given = problem.options.get("initial_point", np.empty((0, 0)))
        limits.append({"max_rank": max(some_rank(), given.shape[1])})
    limit = rng.choice(limits) if rng.random() < 0.25 else {}
    return Trial(name, problem, k, scale, options, limit)
