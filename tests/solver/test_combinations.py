"""Every manifold and kind of cost, with or without constraints, from any start."""

import functools
import itertools

import autograd.numpy as anp
import cvxpy as cp
import numpy as np
import pymanopt
import pytest
from problems import gaussian, hermitian, unitary
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

import pymanopt_psd as psd

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

N = 4
_Q = unitary(np.random.default_rng(0), N)
METRIC = _Q * np.geomspace(1, 100, N) @ _Q.T
HALVES = np.diag([1.0, 3, 0, 0]), np.diag([0.0, 0, 2, 5])


def real(x):
    return cp.real(x) if x.is_complex() else x


def inner(A, X):
    return real(cp.trace(A @ X))


IDENTITY = np.eye(N)
SETS = {
    "elliptope": (psd.Elliptope(N), lambda X: [real(cp.diag(X)) == 1]),
    "complex elliptope": (psd.ComplexElliptope(N), lambda X: [real(cp.diag(X)) == 1]),
    "spectahedron": (psd.Spectahedron(N), lambda X: [inner(IDENTITY, X) == 1]),
    "blocks": (
        psd.BlockElliptope(2, 2),
        lambda X: [cp.diag(X) == 1, X[0, 1] == 0, X[2, 3] == 0],
    ),
    "metric": (psd.ConstrainedPSD(METRIC, 9), lambda X: [inner(METRIC, X) == 9]),
    "weighted halves": (
        psd.ConstrainedPSD(HALVES, [2, 3]),
        lambda X: [inner(HALVES[0], X) == 2, inner(HALVES[1], X) == 3],
    ),
    "tight ball": (psd.PSDCone(N, max_trace=1), lambda X: [inner(IDENTITY, X) <= 1]),
    "complex ball": (
        psd.ComplexPSDCone(N, max_trace=40),
        lambda X: [inner(IDENTITY, X) <= 40],
    ),
    "cone with a trace": (psd.PSDCone(N), lambda X: [inner(IDENTITY, X) == 2]),
}
LOSSES = {
    "linear": ["dense", "sparse", "operator"],
    "squares": ["factor", "matrix", "gradient", "pair", "reuse", "hessian", "problem"],
    "barrier": ["gram", "eigenvalues"],
}
LOSSES["squares"] += ["riemannian", "preconditioned"]
KINDS = {kind: loss for loss, kinds in LOSSES.items() for kind in kinds}
CONSTRAINTS = ["none", "entry", "inequalities", "function", "face"]
STARTS = ["default", "thin", "square", "result"]


def adjoint(Y):
    return anp.conj(Y).T


@functools.cache
def instance(name):
    """A matrix for the cost, and a feasible factor whose last column can be dropped."""
    manifold, rng = SETS[name][0], np.random.default_rng(1)
    W = manifold.equations.sample(rng, N - 1, manifold.dtype)
    W = W * np.sqrt(2) if name == "cone with a trace" else W
    return hermitian(rng, N, manifold.dtype), W


def constraints_of(name, kind):
    """Constraints that the instance's factor meets: ours, and CVXPY's."""
    (_, W), dtype = instance(name), SETS[name][0].dtype
    rng, X0 = np.random.default_rng(2), W @ adjoint(W)
    A = np.array([hermitian(rng, N, dtype) for _ in range(2)])
    b = np.einsum("mij,ji->m", A, X0).real
    f = np.linalg.svd(W)[0][:, -1]

    def traces(Y):
        return anp.real(anp.sum(anp.conj(Y) * (A @ Y), axis=(1, 2)))

    ours, theirs = {
        "none": ([], lambda X: []),
        "entry": (
            [psd.EntryConstraint(0, 2, equals=X0[0, 2])],
            lambda X: [X[0, 2] == X0[0, 2]],
        ),
        "inequalities": (
            [psd.LinearConstraint(A, upper=b)],
            lambda X: [inner(M, X) <= v for M, v in zip(A, b, strict=True)],
        ),
        "function": (
            [psd.FunctionConstraint(traces, equals=b)],
            lambda X: [inner(M, X) == v for M, v in zip(A, b, strict=True)],
        ),
        "face": ([psd.LinearConstraint(np.outer(f, f.conj()), equals=0)], lambda X: []),
    }[kind]
    if name == "cone with a trace":
        ours.append(psd.LinearConstraint(IDENTITY, equals=2))
    return ours, theirs


@functools.cache
def optimum(name, loss, extra):
    (manifold, own), (C, W) = SETS[name], instance(name)
    V = np.linalg.svd(W)[0][:, :-1] if extra == "face" else IDENTITY
    kind = "hermitian" if manifold.dtype is complex else "symmetric"
    Z = cp.Variable((V.shape[1],) * 2, **{kind: True})
    X = V @ Z @ adjoint(V)
    parts = [cp.real(X - C), cp.imag(X - C)] if Z.is_complex() else [X - C]
    objective = {
        "linear": lambda: inner(C, X),
        "squares": lambda: sum(map(cp.sum_squares, parts)),
        "barrier": lambda: inner(C + 3 * IDENTITY, X) - cp.log_det(Z),
    }[loss]()
    conditions = [Z >> 0, *own(X), *constraints_of(name, extra)[1](X)]
    problem = cp.Problem(cp.Minimize(objective), conditions)
    return problem.solve(cp.CLARABEL, use_quad_obj=False)


def solver(name, kind):
    """A function of the options, which solves with this kind of cost."""
    manifold, C, kept = SETS[name][0], instance(name)[0], {}

    def squares(X):
        return anp.real(anp.sum((X - C) * anp.conj(X - C)))

    def of_factor(Y):
        return squares(Y @ adjoint(Y))

    def gradient(Y):
        return 4 * (Y @ adjoint(Y) - C) @ Y

    def hessian(Y, Z):
        return 4 * ((Y @ adjoint(Y) - C) @ Z + (Z @ adjoint(Y) + Y @ adjoint(Z)) @ Y)

    def keeping(Y):
        kept["misfit"] = Y @ adjoint(Y) - C
        return np.linalg.norm(kept["misfit"]) ** 2

    def energy(Y):
        return anp.real(anp.sum(anp.conj(Y) * ((C + 3 * IDENTITY) @ Y)))

    def gram_barrier(Y):  # It is a function of X only for a square Y.
        wrong = Y.shape[1] != N
        return energy(Y) + (np.inf if wrong else -anp.linalg.slogdet(adjoint(Y) @ Y)[1])

    def barrier(Y):
        return energy(Y) - anp.sum(anp.log(anp.linalg.eigvalsh(Y @ adjoint(Y))))

    plain = pymanopt.function.numpy(manifold)
    euclidean = {"euclidean_gradient": plain(gradient)}
    problems = {
        "problem": euclidean | {"euclidean_hessian": plain(hessian)},
        "riemannian": {
            "riemannian_gradient": plain(lambda Y: manifold.egrad2rgrad(Y, gradient(Y)))
        },
        "preconditioned": euclidean | {"preconditioner": lambda Y, Z: Z / 2},
    }
    if kind in problems:
        problem = pymanopt.Problem(manifold, plain(of_factor), **problems[kind])

        def run(constraints, initial_point=None, **options):
            driver = psd.RankEscalation(**options)
            return driver.run(
                problem, constraints=constraints, initial_point=initial_point
            )

        return run
    operator = LinearOperator(C.shape, C.__matmul__, dtype=C.dtype)
    cost, derivatives = {
        "dense": (psd.LinearCost(C), {}),
        "sparse": (psd.LinearCost(sparse.csr_array(C)), {}),
        "operator": (psd.LinearCost(operator), {}),
        "factor": (of_factor, {}),
        "matrix": (psd.MatrixCost(squares), {}),
        "gradient": (of_factor, {"gradient": gradient}),
        "pair": (lambda Y: (of_factor(Y), gradient(Y)), {"gradient": True}),
        "reuse": (keeping, {"gradient": lambda Y: 4 * kept["misfit"] @ Y}),
        "hessian": (of_factor, {"gradient": gradient, "hessian": hessian}),
        "gram": (gram_barrier, {}),
        "eigenvalues": (barrier, {}),
    }[kind]
    return functools.partial(psd.minimize, cost, manifold, **derivatives)


def combinations():
    """Each set with each cost twice, while constraints and starts take turns."""
    for (i, name), (j, kind) in itertools.product(enumerate(SETS), enumerate(KINDS)):
        for turn in (0, 2):
            extra, start = (
                CONSTRAINTS[(i + j + turn) % 5],
                STARTS[(i + 2 * j + j // 2 + turn) % 4],
            )
            if not (extra == "face" and KINDS[kind] == "barrier"):  # That is infinite.
                yield name, kind, extra, start


@pytest.mark.parametrize(("name", "kind", "extra", "start"), list(combinations()))
def test_features_compose(name, kind, extra, start):
    manifold, rng = SETS[name][0], np.random.default_rng(3)
    options = {"constraints": constraints_of(name, extra)[0], "convex": True, "seed": 0}
    solve, least = solver(name, kind), optimum(name, KINDS[kind], extra)
    if start == "result":
        options["initial_point"] = early = solve(max_iterations=2, **options)
        assert early.lower_bound is None or early.lower_bound <= least + 1e-6
    elif start != "default":
        columns = N if start == "square" else manifold.equations.min_columns
        Y = gaussian(rng, (N, columns), manifold.dtype)
        Y = manifold.equations.restore(Y)
        given = manifold.equations.sample(rng, columns, manifold.dtype)
        options["initial_point"] = given if Y is None else Y
    result, size = solve(**options), max(abs(least), 1)
    assert result.status is psd.Status.OPTIMAL
    assert result.gap <= 1e-6 and result.violation <= 1e-6
    assert abs(result.cost - least) <= 1e-5 * size
    assert result.lower_bound <= least + 5e-7 * size
    assert manifold.equations.violation(result.point) is None


@pytest.mark.parametrize("extra", ["none", "entry"])
@pytest.mark.parametrize("name", SETS)
def test_a_preconditioner_is_used_on_the_users_own_manifold(name, extra):
    (manifold, _), (C, _), calls = SETS[name], instance(name), []

    def preconditioner(Y, Z):
        calls.append(np.linalg.norm(manifold.projection(Y, Z) - Z) / np.linalg.norm(Z))
        return Z

    @pymanopt.function.autograd(manifold)
    def cost(Y):
        return anp.sum(anp.abs(Y @ adjoint(Y) - C) ** 2)

    problem = pymanopt.Problem(manifold, cost, preconditioner=preconditioner)
    driver = psd.RankEscalation(convex=True, seed=0)
    result = driver.run(problem, constraints=constraints_of(name, extra)[0])
    assert result.cost == pytest.approx(optimum(name, "squares", extra), rel=1e-5)
    assert calls[0] < 1e-6  # Later ones may be at a point that has since been left.
