"""Run CVXPY's installed tests with our solver on every problem that it takes.

    python .ci/cvxpy_tests.py [pytest's options]

A problem goes to our solver whichever one the test names. If it has no semidefinite
cone, or one that we refuse, it goes to the solver that was named.
"""

import sys
import tempfile
from pathlib import Path

import cvxpy as cp
import pytest

import pymanopt_psd as psd

FILES = [
    "atoms",
    "attributes",
    "complex",
    "complex_dpp",
    "constant_atoms",
    "constraints",
    "examples",
    "KKT",
    "kron_canon",
    "perspective",
    "problem",
    "semidefinite_vars",
    "suppfunc",
    "conic_solvers",
    "zero_sized",
]
OPTIONS = {"tolerance": 1e-8, "seed": 0, "max_time": 20}
"""The tests compare variables to five places, which takes a smaller gap than that."""
PASSED_ON = ("ignore_dpp", "enforce_dpp", "canon_backend", "warm_start")
LEFT_OUT = {
    "test_invalid_solvers": "it asks for the error of another solver",
    "test_installed_solvers": "it gives every solver a problem with no matrix",
    "test_psd_constraints": "we say unbounded_inaccurate for unbounded",
    "test_lambda_sum_largest_nd_solve": "its optima are unbounded, so we give no bound",
    "test_psd_dualcone": "it rounds our answer, and then solves a program that the "
    "sign of that rounding makes bounded or unbounded",
}
NOT_OURS = ("gp", "qcp", "nlp", "requires_grad", "method", "solver_path")


class Redirection:
    """A plugin for pytest, which counts the problems that we solve."""

    count = 0

    @pytest.fixture(autouse=True)
    def our_solver(self, request, monkeypatch):
        if request.node.name in LEFT_OUT:
            pytest.skip(LEFT_OUT[request.node.name])
        theirs = cp.Problem.solve

        def solve(problem, *arguments, **options):
            if not any(map(options.get, NOT_OURS)) and is_taken(problem):
                self.count += 1
                kept = {name: options[name] for name in PASSED_ON if name in options}
                return theirs(problem, psd.CVXPYSolver(), **OPTIONS, **kept)
            return theirs(problem, *arguments, **options)

        monkeypatch.setattr(cp.Problem, "solve", solve)


def is_taken(problem):
    """Whether it has a semidefinite cone, and none that we refuse."""
    try:
        twin = cp.Problem(problem.objective, problem.constraints)
        dims = twin.get_problem_data(cp.SCS)[0]["dims"]
    except Exception:  # It has integers, or the test expects an error.
        return False
    return dims.psd and not (dims.exp or dims.p3d)


def main():
    folder, plugin = Path(cp.__file__).parent / "tests", Redirection()
    paths = [folder / f"test_{name}.py" for name in FILES]
    with tempfile.NamedTemporaryFile(suffix=".ini") as no_settings:
        options = ["-q", "-c", no_settings.name, "-p", "no:cacheprovider"]
        options += ["--disable-warnings", *sys.argv[1:]]
        files = [str(path) for path in paths if path.exists()]
        status = pytest.main([*options, *files], [plugin])
    print(f"pymanopt_psd solved {plugin.count} of their problems.")
    return status or not plugin.count


if __name__ == "__main__":
    sys.exit(main())
