"""How each stored object was made. Recipes are only added, and each release has those
of its day. The pickles import their costs' and constraints' functions from here."""

from functools import partial
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pymanopt
from pymanopt.manifolds import Oblique, Product
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import pymanopt_psd as psd

FOLDER = Path(__file__).parent
INPUTS = FOLDER / "inputs"
RELEASES = ["0.1.0", "6127833", "8b9be25", "0.3.0"]

N = 6
C = np.cos(np.outer(range(1, N + 1), range(1, N + 1)))
HERMITIAN = C + 1j * np.sin(np.subtract.outer(range(N), range(N)))
DATA = np.sin(np.outer(range(1, 10), range(2, N + 2)) ** 1.5)
HALF = np.diag([1.0, 1, 1, 0, 0, 0])
TWO_BLOCKS = C * np.kron(np.eye(2), np.ones((3, 3)))
BANDS = [np.eye(N, k=k) + np.eye(N, k=-k) for k in (1, 2)]
WITH_OFFSET = sparse.csr_array(np.pad(C, (0, 1), constant_values=1))
UNIT = np.where(np.eye(N), 1, C)
FIXED = np.eye(N, k=3, dtype=bool) | np.eye(N, k=-3, dtype=bool)

COMMANDS = {
    "maxcut": ["maxcut", INPUTS / "graph.csv"],
    "sdpa": ["sdpa", INPUTS / "program.dat-s"],
    "sdpa-theta": ["sdpa", INPUTS / "theta.dat-s"],
    "sdpa-max-trace": ["sdpa", INPUTS / "open.dat-s", "--max-trace", 4],
    "sdpa-blocks": ["sdpa", INPUTS / "blocks.dat-s"],
    "sparse-pca": [
        "sparse-pca",
        INPUTS / "samples.csv",
        "--rho",
        0.3,
        "--method",
        "l1",
    ],
    "nearest-correlation": ["nearest-correlation", INPUTS / "table.csv"],
    "poses": ["poses", INPUTS / "poses.g2o"],
}


def misfit(X):
    return anp.sum((X - C) ** 2)


def distance(X):
    """The squared distance to C, or to HERMITIAN if X is complex."""
    difference = X - (HERMITIAN if anp.iscomplexobj(X) else C)
    return anp.sum(anp.real(difference * anp.conj(difference)))


def squares(Y):
    return anp.sum((DATA[:2] @ Y) ** 2, axis=1)


def residuals(Y):
    return (Y @ Y.T - C)[:2, 2:]


def complex_residuals(Y):
    return (Y @ anp.conj(Y).T - HERMITIAN)[:2, 2:]


def interrupt(record):
    raise KeyboardInterrupt


def solve(manifold, matrix=C, **options):
    return psd.minimize(psd.LinearCost(matrix), manifold, seed=0, **options)


def project(cone, **options):
    return psd.minimize(psd.MatrixCost(distance), cone, convex=True, seed=0, **options)


def use(thing):
    """The result of a solve with this manifold, cost, constraint, term or driver."""
    if isinstance(thing, TERM_TYPES):
        if thing.name == "complex":
            return solve(psd.ComplexElliptope(N), HERMITIAN, nonsmooth=[thing])
        return solve(psd.Elliptope(N), nonsmooth=[thing])
    if isinstance(thing, Product):
        return solve(thing, TWO_BLOCKS)
    if isinstance(thing, CONSTRAINT_TYPES):
        if thing.name == "complex":
            return solve(psd.ComplexElliptope(N), HERMITIAN, constraints=[thing])
        return solve(psd.Elliptope(N), constraints=[thing])
    if isinstance(thing, pymanopt.manifolds.manifold.Manifold):
        Y = thing.random_point()
        thing.retraction(Y, 0.1 * thing.random_tangent_vector(Y))
        if isinstance(thing, psd.PSDCone | psd.ComplexPSDCone):
            return project(thing)
        return solve(thing, C + 4 * np.eye(N))
    if isinstance(thing, psd.RankEscalation):
        return thing.run(psd.LinearCost(C).problem(psd.Elliptope(N)))
    kind = psd.ComplexElliptope if isinstance(thing, psd.LinearCost) else psd.Elliptope
    return psd.minimize(thing, kind(N), convex=True, seed=0)


def used(make):
    use(thing := make())
    return thing


def constrained(matrices, values):
    return partial(psd.ConstrainedPSD, matrices, values, seed=0)


CONSTRAINT_TYPES = (
    psd.LinearConstraint
    | psd.EntryConstraint
    | psd.FunctionConstraint
    | psd.NormConstraint
)
TERM_TYPES = psd.Norm | psd.Hinge | psd.Maximum

CONSTRAINTS = {
    "dense_rows": lambda: psd.LinearConstraint(BANDS, equals=[1, -1]),
    "sparse_rows": lambda: psd.LinearConstraint(
        [sparse.csr_array(band) for band in BANDS], lower=[2, -1], upper=[3, 1]
    ),
    "stacked_rows": lambda: psd.LinearConstraint(
        sparse.csr_array(np.reshape(BANDS, (2, -1))), lower=1.5
    ),
    "complex_rows": lambda: psd.LinearConstraint(
        1j * (np.eye(N, k=1) - np.eye(N, k=-1)), equals=1, name="complex"
    ),
    "entries": lambda: psd.EntryConstraint([0, 1], [2, 4], equals=[0.25, -0.25]),
    "bounded_entries": lambda: psd.EntryConstraint(
        [[0], [1]], [2, 3], lower=-0.25, upper=0.25, name="box"
    ),
    "complex_entries": lambda: psd.EntryConstraint(
        [0], [1], equals=0.25 + 0.5j, name="complex"
    ),
    "function_rows": lambda: psd.FunctionConstraint(squares, equals=[2, 3]),
    "ball": lambda: psd.NormConstraint(residuals, 2, upper=1),
}

TERMS = {
    "norm": lambda: psd.Norm(residuals, 1, weight=0.5),
    "group_norm": lambda: psd.Norm(residuals, 2, axis=1, name="groups"),
    "complex_norm": lambda: psd.Norm(complex_residuals, np.inf, name="complex"),
    "hinge": lambda: psd.Hinge(residuals, 2),
    "maximum": lambda: psd.Maximum(squares),
}

PRODUCTS = {
    "product": lambda: Product([psd.Elliptope(3, seed=0), psd.Spectahedron(3, seed=0)]),
    "mixed_product": lambda: Product(
        [psd.ComplexElliptope(3, seed=0), psd.PSDCone(3, max_trace=2, seed=0)]
    ),
}

PLAIN_CONES = {
    "cone": lambda: psd.PSDCone(N, seed=0),
    "complex_cone": lambda: psd.ComplexPSDCone(N, seed=0),
}

TOOLS = {
    **CONSTRAINTS,
    **TERMS,
    **PRODUCTS,
    **PLAIN_CONES,
    "bounded_cone": lambda: psd.PSDCone(N, 2, max_trace=2, seed=0),
    "bounded_complex_cone": lambda: psd.ComplexPSDCone(N, max_trace=2, seed=0),
    "elliptope": lambda: psd.Elliptope(N, 3, seed=0),
    "unseeded": lambda: psd.Elliptope(N),
    "complex_elliptope": lambda: psd.ComplexElliptope(N, seed=0),
    "spectahedron": lambda: psd.Spectahedron(N, seed=0),
    "complex_spectahedron": lambda: psd.ComplexSpectahedron(N, seed=0),
    "blocks": lambda: psd.BlockElliptope(3, 2, seed=0),
    "diagonal": constrained([2 * np.diag(e) for e in np.eye(N)[::-1]], range(1, N + 1)),
    "trace": constrained([2 * np.eye(N)], [3]),
    "projectors": constrained([HALF, np.eye(N) - HALF], [1, 2]),
    "general": constrained([C @ C + np.eye(N)], [2]),
    "indefinite": constrained([2 * HALF - np.eye(N)], [1]),
    "dense_cost": lambda: psd.LinearCost(C),
    "sparse_cost": lambda: psd.LinearCost(sparse.csr_array(C * (abs(C) > 0.5))),
    "complex_cost": lambda: psd.LinearCost(HERMITIAN),
    "operator_cost": lambda: psd.LinearCost(aslinearoperator(C)),
    "free_cost": lambda: psd.LinearCost(WITH_OFFSET, free=[N]),
    "matrix_cost": lambda: psd.MatrixCost(misfit),
    "driver": lambda: psd.RankEscalation(seed=0),
    "paper_driver": lambda: psd.RankEscalation(
        pymanopt.optimizers.TrustRegions(verbosity=0),
        schedule="paper",
        max_rank=5,
        max_time=600,
        prove=True,
        seed=0,
    ),
    "limited_driver": lambda: psd.RankEscalation(
        absolute_tolerance=1e-7,
        max_iterations=10_000,
        max_cost_evaluations=100_000,
        min_gradient_norm=1e-13,
        min_step_size=1e-15,
        log_verbosity=1,
        seed=0,
    ),
}
TOOLS |= {f"{name}_used": partial(used, make) for name, make in TOOLS.items()}

RESULTS = {
    "optimal": lambda: solve(psd.Elliptope(N)),
    "stationary": lambda: solve(psd.Elliptope(N), convex=False),
    "max_rank": lambda: solve(psd.Elliptope(N, 1), max_rank=1),
    "max_time": lambda: solve(psd.Elliptope(N), max_time=0),
    "stalled": lambda: solve(psd.Elliptope(N), tolerance=1e-30),
    "interrupted": lambda: solve(psd.Elliptope(N), callback=interrupt),
    "unbounded": lambda: solve(psd.ConstrainedPSD([HALF], [1]), -np.eye(N)),
    "max_iterations": lambda: solve(
        psd.Elliptope(N), tolerance=1e-14, max_iterations=1
    ),
    "max_cost_evaluations": lambda: solve(psd.Elliptope(N), max_cost_evaluations=1),
}


def with_rows(*names, **options):
    constraints = [CONSTRAINTS[name]() for name in names]
    return solve(psd.Elliptope(N), constraints=constraints, **options)


def with_complex_rows(**options):
    constraints = [CONSTRAINTS[name]() for name in ("complex_rows", "complex_entries")]
    return solve(psd.ComplexElliptope(N), HERMITIAN, constraints=constraints, **options)


def on_a_face(**options):
    balance = psd.LinearConstraint(np.ones((N, N)), equals=0)
    return solve(psd.Elliptope(N), constraints=[balance], **options)


def on_a_cone(max_trace, **options):
    constraints = [CONSTRAINTS["entries"]()]
    cone = psd.PSDCone(N, max_trace=max_trace)
    return project(cone, constraints=constraints, **options)


def infeasible(**options):
    triangle = psd.EntryConstraint([0, 1, 2], [1, 2, 0], upper=-0.75)
    return solve(psd.Elliptope(N), constraints=[triangle], **options)


ROWS = partial(with_rows, "dense_rows", "bounded_entries", "function_rows")

# Each takes options, so that a stored result can be the start of its own problem.
CONSTRAINED_RESULTS = {
    "rows_optimal": ROWS,
    "rows_max_iterations": partial(ROWS, max_iterations=1),
    "rows_logged": partial(with_rows, "entries", log_verbosity=1),
    "rows_complex": with_complex_rows,
    "rows_on_a_face": on_a_face,
    "rows_on_a_bounded_cone": partial(on_a_cone, 2),
    "rows_on_a_plain_cone": partial(on_a_cone, None),
    "rows_infeasible": infeasible,
}


def with_terms(**options):
    terms = [TERMS[name]() for name in ("group_norm", "hinge")]
    constraints = [CONSTRAINTS["ball"]()]
    return solve(psd.Elliptope(N), nonsmooth=terms, constraints=constraints, **options)


def on_a_product(name, **options):
    return solve(PRODUCTS[name](), TWO_BLOCKS, **options)


OTHER_RESULTS = {
    "with_terms": with_terms,
    "on_a_product": partial(on_a_product, "product"),
    "on_a_mixed_product": partial(on_a_product, "mixed_product"),
    "constrained_on_a_product": partial(
        on_a_product, "product", constraints=[psd.EntryConstraint([0], [1], equals=0.5)]
    ),
    "on_pymanopts_manifold": partial(solve, Oblique(2, N)),
}


def bisection():
    ring = np.roll(np.eye(N), 1, axis=0)
    balance = psd.LinearConstraint(np.ones((N, N)), equals=0)
    return psd.max_cut(ring + ring.T, constraints=[balance], seed=0)


def through_cvxpy(solver):
    """The solved problem, whose value is the least eigenvalue of C."""
    import cvxpy as cp

    X = cp.Variable((N, N), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.trace(C @ X)), [cp.trace(X) == 1])
    problem.solve(solver=solver, seed=0)
    return problem


def used_by_cvxpy():
    through_cvxpy(solver := psd.CVXPYSolver())
    return solver


SOLVERS = {
    "cvxpy_solver": lambda: psd.CVXPYSolver(),
    "cvxpy_solver_used": used_by_cvxpy,
}

REPAIRS = {
    "fixed_correlation": partial(psd.nearest_correlation, UNIT, fixed=FIXED, seed=0),
    "covariance": partial(psd.nearest_covariance, 2 * UNIT, seed=0),
    "fixed_covariance": partial(psd.nearest_covariance, 2 * UNIT, fixed=FIXED, seed=0),
}

RECORDS = {
    **RESULTS,
    **CONSTRAINED_RESULTS,
    **OTHER_RESULTS,
    **REPAIRS,
    "from_cvxpy": lambda: through_cvxpy(psd.CVXPYSolver()).solver_stats.extra_stats,
    "bisection": bisection,
    "spectral": lambda: psd.sparse_pca(DATA, 1.0, seed=0),
    "logged": lambda: use(TOOLS["limited_driver"]()),
    "certificate": lambda: RESULTS["optimal"]().certificate,
    "record": lambda: RESULTS["optimal"]().history[-1],
    "max_cut": lambda: psd.max_cut(psd.read_graph(INPUTS / "graph.csv"), seed=0),
    "correlation": lambda: psd.nearest_correlation(
        psd.read_table(INPUTS / "table.csv").values, seed=0
    ),
    "phases": lambda: psd.round_phases(
        psd.LinearCost(HERMITIAN), solve(psd.ComplexElliptope(N), HERMITIAN)
    ),
    "rotations": lambda: psd.round_rotations(
        psd.LinearCost(C), solve(psd.BlockElliptope(3, 2)), 2
    ),
    "homotopy": lambda: psd.sparse_pca(DATA, 1.0, "homotopy", seed=0),
    "l1": lambda: psd.sparse_pca(DATA, 1.0, "l1", seed=0),
    "graph": lambda: psd.read_graph(INPUTS / "graph.csv"),
    "table": lambda: psd.read_table(INPUTS / "table.csv"),
    "program": lambda: psd.read_sdpa(INPUTS / "program.dat-s"),
    "pose_graph": lambda: psd.read_g2o(INPUTS / "poses.g2o"),
    "poses": lambda: psd.optimize_poses(psd.read_g2o(INPUTS / "poses.g2o")),
    "uncertified": lambda: psd.certify(
        psd.LinearCost(C), psd.Elliptope(N), np.ones((N, 1))
    ),
}

ESTIMATORS = {
    "estimator": lambda: psd.SparsePCA(2, penalty=0.2),
    "estimator_fitted": lambda: psd.SparsePCA(2, penalty=0.2).fit(DATA),
    "counted_estimator_fitted": lambda: psd.SparsePCA(n_nonzero=2).fit(DATA),
}


def nearest(X, A):
    return anp.sum((X - A) ** 2)


def called(layer):
    layer(C)
    return layer


LAYERS = {
    "linear_layer": lambda: psd.Layer(psd.LinearCost, psd.Elliptope(N)),
    "own_layer": lambda: psd.Layer(
        psd.MatrixCost(nearest), psd.Elliptope(N), convex=True
    ),
}
LAYERS |= {
    f"{name}_used": lambda make=make: called(make()) for name, make in LAYERS.items()
}

OBJECTS = TOOLS | RECORDS | ESTIMATORS | SOLVERS | LAYERS
