"""The solver that CVXPY calls."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from pymanopt_psd._extras import missing_extra
from pymanopt_psd.conic.form import Form
from pymanopt_psd.conic.options import solver_options
from pymanopt_psd.solver.result import Result, Status

try:
    from cvxpy import settings
    from cvxpy.constraints import PSD, SOC, ExpCone, NonNeg, PowCone3D, Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import defines
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver

    from pymanopt_psd.conic.answer import Solves
    from pymanopt_psd.conic.model import is_stack, read_model
except ImportError as error:
    raise missing_extra("CVXPYSolver needs CVXPY 1.6 or later", "cvxpy") from error

_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.STATIONARY: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED_INACCURATE,
}


class CVXPYSolver(ConicSolver):
    """Solve a CVXPY problem with ``problem.solve(solver=CVXPYSolver(), **options)``.

    It takes any problem that has a semidefinite constraint, beside affine ones and
    second-order cones. Exponential and power cones and integers raise ``SolverError``.
    The options are those of ``RankEscalation``, or SCS's names for them, and
    ``solver_stats.extra_stats`` is the ``Result``. Once this class has been imported,
    ``solver="PYMANOPT_PSD"`` selects it too.

    Examples:
        >>> import pymanopt_psd as psd
        >>> import cvxpy as cp
        >>> X = cp.Variable((3, 3), PSD=True)
        >>> problem = cp.Problem(cp.Maximize(X[0, 1]), [cp.trace(X) == 1])
        >>> print(round(problem.solve(solver=psd.CVXPYSolver()), 4))
        0.5
    """

    # More than is solved, so that the refusal is ours and can name the part.
    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS: list[Any] = [Zero, NonNeg, SOC, PSD, ExpCone, PowCone3D]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: Any = [0, 1, 2]

    def __init__(self, problem: Any = None, **options: Any) -> None:
        if options:
            raise TypeError(
                f"give {', '.join(options)} to solve, as in "
                "problem.solve(solver=CVXPYSolver(), tolerance=1e-4)."
            )
        super().__init__(problem)

    # CVXPY keeps a compiled problem, and the last solution, while the solver is equal.
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def name(self) -> str:
        return "PYMANOPT_PSD"

    def import_solver(self) -> None:
        """There is nothing more to import."""

    def supports_quad_obj(self) -> bool:
        # Squares come as cones. The quadratic form that CVXPY offers in their place
        # lacks the term sum_squares(X) of a symmetric X, in releases up to 1.9.0.
        return False

    def cite(self, data: Any) -> str:
        return (
            "@article{journee2010,\n"
            "  author = {Journ{\\'e}e, M. and Bach, F. and Absil, P.-A. and "
            "Sepulchre, R.},\n"
            "  title = {Low-rank optimization on the cone of positive semidefinite "
            "matrices},\n"
            "  journal = {SIAM J. Optim.}, volume = {20}, number = {5}, year = {2010}\n"
            "}"
        )

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        constraints = inverse[self.EQ_CONSTR] + inverse[self.NEQ_CONSTR]
        columns = problem.var_id_to_col
        shapes = {columns[each.id]: each.shape for each in problem.variables}
        model = read_model(constraints, shapes)
        own = {"offset": inverse[settings.OFFSET], "model": model}
        return data | own | {"integer": problem.is_mixed_integer()}, inverse

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> dict[str, Any]:
        started = time.perf_counter()
        _require_support(data)
        options = {"verbosity": int(verbose), **solver_options(solver_opts or {})}
        cache = {} if solver_cache is None else solver_cache
        form = Form.of(data)
        solves = Solves(form, options, cache.get(self.name()), warm_start)
        solves.setup_time += time.perf_counter() - started
        translation, result, x = answer = solves.answer()
        kept = result._amended(point=result.point.copy())
        cache[self.name()] = answer._replace(result=kept)

        status = _STATUSES.get(result.status, settings.USER_LIMIT)
        solution: dict[str, Any] = {"status": status}
        if x is not None:
            solution["x"] = x
        if result.status is not Status.UNBOUNDED:
            y = translation.proof(result) if x is None else translation.duals(result)
            order = form.model.order
            solution["y"] = y if order is None else y[np.argsort(order)]
        if blocks := translation.program.manifold.blocks:
            result = result._amended(point=blocks.factors(result.point))
        solution["stats"] = {
            settings.SETUP_TIME: solves.setup_time,
            settings.SOLVE_TIME: time.perf_counter() - started - solves.setup_time,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        return solution

    def invert(self, solution: dict[str, Any], inverse_data: Any) -> Solution:
        status, stats = solution["status"], solution["stats"]
        duals, start = {}, 0
        cones = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        for cone in cones if "y" in solution else ():
            y = solution["y"][start : start + cone.size]
            if is_stack(cone):
                y = y.reshape(cone.shape, order="F")  # CVXPY shapes only single cones.
            duals[cone.id], start = y[0] if y.shape == (1,) else y, start + cone.size
        if status not in settings.SOLUTION_PRESENT:
            value = failure_solution(status).opt_val
            return Solution(status, value, {}, duals, stats)
        primals = {inverse_data[self.VAR_ID]: solution["x"]}
        result: Result = stats[settings.EXTRA_STATS]
        return Solution(status, result.cost, primals, duals, stats)


def _register(solver: CVXPYSolver) -> None:
    """Let CVXPY find it by name, as ``perspective`` does."""
    defines.SOLVER_MAP_CONIC[solver.name()] = solver
    if not hasattr(solver, "can_solve"):  # Older releases look in two lists as well.
        defines.CONIC_SOLVERS.append(solver.name())
        defines.INSTALLED_SOLVERS.append(solver.name())


_register(CVXPYSolver())


def _require_support(data: dict[str, Any]) -> None:
    """Name the part of a problem that cannot be taken, and a solver that can."""
    dims, solvers = data[ConicSolver.DIMS], "cp.CLARABEL or cp.SCS"
    if data["integer"]:
        part = "integer or boolean variables"
        solvers = "cp.HIGHS or cp.SCIP, without the semidefinite constraint"
    elif dims.exp:
        part = "the exponential cone, as of exp, log, entr and log_det"
        solvers += (
            ". If such terms are only in the objective, pymanopt_psd.minimize takes it "
            "as a MatrixCost"
        )
    elif dims.p3d:
        part = "the power cone"
    elif np.isinf(
        np.delete(data["b"], np.s_[dims.zero : dims.zero + dims.nonneg])
    ).any():
        part = "an infinite constant outside an inequality"
    elif not dims.psd:
        part = "a problem without a semidefinite variable or constraint"
    else:
        return
    raise SolverError(f"pymanopt_psd cannot take {part}. Use solver={solvers}.")
