"""The optimum of a problem with extra constraints, by CVXPY and Clarabel."""

import warnings

import cvxpy as cp
import numpy as np
import scipy.linalg

from trials.rows import norms

ACCURACY = 1e-7
"""Clarabel's error, relative to the size of the cost: ten times its tolerance."""


class Unknown:
    """X = VZV* with orthonormal V, in real coordinates z of the Hermitian Z.

    V spans the face that the constraints leave, so that Z has an interior.
    """

    def __init__(self, V):
        r = V.shape[1]
        units = np.eye(r * r).reshape(-1, r, r)
        upper, above = (np.triu(np.ones((r, r), bool), k).ravel() for k in (0, 1))
        basis = (units + units.swapaxes(1, 2))[upper]
        if np.iscomplexobj(V):
            basis = np.concatenate([basis, 1j * (units - units.swapaxes(1, 2))[above]])
        basis = basis / norms(basis)[:, None, None]
        self.basis = V @ basis @ V.conj().T
        if np.iscomplexobj(V):
            basis = np.block([[basis.real, -basis.imag], [basis.imag, basis.real]])
        # A complex Z is read from a free real matrix of twice the order. Imposing the
        # block pattern instead makes the dual degenerate, and Clarabel inaccurate.
        self.Z = cp.Variable(basis.shape[1:], symmetric=True)
        self.copies = basis.shape[1] // r
        self.z = basis.reshape(len(basis), -1) / self.copies @ cp.vec(self.Z, order="C")

    def coordinates(self, A):
        return np.einsum("jab,kba->jk", A, self.basis).real

    def inner(self, A):
        return self.coordinates(A) @ self.z

    def squared_distance(self, target):
        near = self.coordinates([target])[0]
        return (
            cp.sum_squares(self.z - near) + np.vdot(target, target).real - near @ near
        )

    def entropy(self):
        return cp.von_neumann_entr(self.Z) / self.copies


def optimum(problem):
    """The least cost. Clarabel gets rows of norm one, and no redundant equality."""
    domain, X = problem.domain, Unknown(scipy.linalg.orth(problem.witness))
    own, values = domain.equations()
    A = np.concatenate([own, problem.A])
    lower = np.concatenate(
        [values - (np.inf if domain.has_slack else 0), problem.lower]
    )
    upper = np.concatenate([values, problem.upper])
    sizes = np.where(norms(A), norms(A), 1)
    M, lower, upper = X.coordinates(A) / sizes[:, None], lower / sizes, upper / sizes

    equal, used = lower == upper, np.linalg.norm(M, axis=1) > 1e-12
    conditions = [X.Z >> 0]
    if (equal & used).any():
        U = scipy.linalg.orth(M[equal & used], 1e-10).T
        conditions.append(U @ M[equal & used] @ X.z == U @ lower[equal & used])
    for sign, bound in (-1, lower), (1, upper):
        if (kept := np.isfinite(bound) & used & ~equal).any():
            conditions.append(sign * M[kept] @ X.z <= sign * bound[kept])
    model = cp.Problem(cp.Minimize(problem.objective(X)), conditions)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        for step in 0.99, 0.8, 0.5:  # Shorter steps get further on a hard problem.
            model.solve(cp.CLARABEL, max_step_fraction=step)
            if model.status == cp.OPTIMAL:
                return model.solution.opt_val
    raise ArithmeticError(f"the oracle ended {model.status}")
