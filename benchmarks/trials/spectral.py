"""Convex functions of the spectrum, with the guards that users put against log(0)."""

import autograd.numpy as anp
import numpy as np
from scipy.special import softmax

from trials.oracles import Convex, gram

# Each is a function of an eigenvalue, and its derivative.
ENTROPY = (lambda w: w * anp.log(w), lambda w: 1 + np.log(w))
ROOT = (lambda w: -anp.sqrt(w), lambda w: -0.5 / np.sqrt(w))


def _power(p):
    return lambda w: anp.abs(w) ** p, lambda w: p * w ** (p - 1)


def _guarded(rng, term):
    """The term under a random guard."""
    tiny = rng.choice([1e-12, 1e-14, 1e-15])
    return rng.choice(
        [
            lambda w: term(anp.maximum(w, tiny)),
            lambda w: term(anp.clip(w, tiny, np.inf)),
            lambda w: anp.where(w > tiny, term(anp.where(w > tiny, w, 1.0)), 0.0),
            lambda w: term(w[w > tiny]),
            lambda w: term(w + 1e-12),
        ]
    )


def _spectral(rng, domain, C, weight, pair, *, guard=False, R=None, forms=None, **more):
    """tr(CX) + weight * the sum of a term over the eigenvalues of R X R."""
    exact, derivative = pair
    term = _guarded(rng, exact) if guard else exact
    R = np.eye(domain.n) if R is None else R
    form = rng.choice(forms or ["matrix", "outer", "inner", "singular"])
    spectrum = {
        "matrix": lambda X: anp.linalg.eigh(R @ X @ R)[0],
        "outer": lambda Y: anp.linalg.eigh(gram(R @ Y))[0],
        "inner": lambda Y: anp.linalg.eigh(gram(anp.conj(R @ Y).T))[0],
        "singular": lambda Y: anp.linalg.svd(R @ Y, full_matrices=False)[1] ** 2,
    }[form]

    def function(Z):
        linear = anp.sum(C.conj() * Z if form == "matrix" else anp.conj(Z) * (C @ Z))
        return anp.real(linear) + weight * anp.sum(term(anp.real(spectrum(Z))))

    def model(X):
        w, V = np.linalg.eigh(R @ X @ R)
        w, V = np.maximum(w, 1e-15), R @ V
        value = np.vdot(C, X).real + weight * exact(w).sum()
        return value, C + weight * V * derivative(w) @ V.conj().T

    return Convex(domain, function, form == "matrix", model, **more)


def _gibbs(C, temperature):
    """The factor of exp(-C / T) over its trace, mixed to stay clear of log(0)."""
    w, V = np.linalg.eigh(C)
    p = softmax(-w / temperature) + 1e-14
    return V * np.sqrt(p / p.sum())


def powers(rng, domain):
    """With no linear part, the optimum has repeated eigenvalues."""
    C = rng.choice([0, 1, 1]) * domain.hermitian(rng)
    return _spectral(rng, domain, C, rng.uniform(0.3, 3), _power(rng.choice([2, 3, 4])))


def free_energy(rng, domain, C, T):
    return _spectral(rng, domain, C, T, ENTROPY, guard=True, smooth=False)


def entropy(rng, domain):
    return free_energy(rng, domain, domain.hermitian(rng), rng.uniform(0.3, 2))


def gibbs(rng, domain):
    C, T = domain.hermitian(rng), 10 ** rng.uniform(-1.3, 0.3)
    known = {"solution": _gibbs(C, T), "smooth": False}
    return _spectral(rng, domain, C, T, ENTROPY, guard=True, **known)


def cold_gibbs(rng, domain):
    """No guard, and optimal eigenvalues that fall below rounding."""
    C, T = domain.hermitian(rng), rng.uniform(0.03, 0.12)
    known = {"solution": _gibbs(C, T), "smooth": False, "full_rank": True}
    return _spectral(rng, domain, C, T, ENTROPY, forms=["matrix"], **known)


def root(rng, domain):
    C, weight = domain.hermitian(rng), rng.uniform(0.2, 2)
    return _spectral(rng, domain, C, weight, ROOT, guard=True, smooth=False)


def nuclear(rng, domain):
    """tr sqrt X as the sum of the singular values of Y, which needs no guard."""
    C, weight = domain.hermitian(rng), rng.uniform(0.2, 2)
    problem = _spectral(rng, domain, C, weight, ROOT, forms=["singular"], smooth=False)

    def function(Y):
        values = anp.linalg.svd(Y, full_matrices=False)[1]
        return anp.real(anp.sum(anp.conj(Y) * (C @ Y)) - weight * anp.sum(values))

    problem.function = function
    return problem


def fidelity(rng, domain):
    """The state closest to R^2 is R^2."""
    w, V = np.linalg.eigh(domain.hermitian(rng))
    R = V * np.sqrt(softmax(w)) @ V.conj().T
    known = {"solution": R, "smooth": False}
    return _spectral(rng, domain, 0 * R, 1, ROOT, guard=True, R=R, **known)


def shannon(rng, domain):
    """The entropy of the diagonal, started where all but one entry are clipped."""
    energies, T = rng.standard_normal(domain.n), rng.uniform(0.3, 2)
    of_matrix, both = rng.random(2) < [0.5, 0.8]

    def function(Z):
        p = anp.real(anp.diag(Z) if of_matrix else anp.sum(Z * anp.conj(Z), axis=1))
        clipped = anp.clip(p, 1e-12, 1)
        return anp.sum(energies * p + T * (clipped if both else p) * anp.log(clipped))

    def model(X):
        p = np.maximum(X.diagonal().real, 1e-15)
        slopes = energies + T * np.log(p)
        return p @ slopes, np.diag(slopes + T)

    corner = np.zeros((domain.n, rng.integers(1, 3)), domain.dtype)
    corner[energies.argmin() if rng.random() < 0.7 else 0, 0] = 1
    solution, start = _gibbs(np.diag(energies), T), {"initial_point": corner}
    return Convex(
        domain, function, of_matrix, model, solution, options=start, smooth=False
    )
