"""The manifolds as drop-in parts of Pymanopt."""

import re
import subprocess
import sys

import autograd.numpy as anp
import numpy as np
import pymanopt
import pytest
from matplotlib import pyplot
from problems import cvxpy_minimum, hermitian, unit_diagonal
from pymanopt import optimizers
from pymanopt.tools import diagnostics

import pymanopt_psd as psd

pytestmark = pytest.mark.filterwarnings(
    "ignore:FigureCanvasAgg", "ignore::DeprecationWarning", "ignore:divide by zero"
)
OPTIMIZERS = {
    "TrustRegions": {},
    "ConjugateGradient": {},
    "SteepestDescent": {},
    "NelderMead": {"max_iterations": 60},
    "ParticleSwarm": {"max_iterations": 40},
}


@pytest.fixture(autouse=True)
def repeatable():
    """Pymanopt's own tools draw from the global state."""
    state = np.random.get_state()
    np.random.seed(0)
    yield
    np.random.set_state(state)
    pyplot.close("all")


@pytest.mark.parametrize("name", OPTIMIZERS)
@pytest.mark.parametrize("kind", [psd.Elliptope, psd.Spectahedron])
def test_every_optimizer_finds_the_optimum(name, kind):
    C = 1 - np.eye(3) + 0.1 * hermitian(np.random.default_rng(0), 3)
    if kind is psd.Elliptope:
        manifold = kind(3, 2)
        optimum = cvxpy_minimum(3, lambda X: (C @ X).trace(), unit_diagonal)
    else:
        manifold, optimum = kind(3, 1), np.linalg.eigvalsh(C)[0]
    optimizer = getattr(optimizers, name)(verbosity=0, **OPTIMIZERS[name])
    result = optimizer.run(psd.LinearCost(C).problem(manifold))
    assert result.cost == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("name", ["TrustRegions", "ConjugateGradient"])
def test_inside_a_product(name):
    rng = np.random.default_rng(0)
    A, B = hermitian(rng, 5), hermitian(rng, 4)
    product = pymanopt.manifolds.Product([psd.Elliptope(5, 3), psd.Spectahedron(4, 2)])

    @pymanopt.function.autograd(product)
    def cost(Y, Z):
        return anp.sum(Y * (A @ Y)) + anp.sum(Z * (B @ Z))

    result = getattr(optimizers, name)(verbosity=0).run(pymanopt.Problem(product, cost))
    first = cvxpy_minimum(5, lambda X: (A @ X).trace(), unit_diagonal)
    assert result.cost == pytest.approx(first + np.linalg.eigvalsh(B)[0], rel=1e-6)


@pytest.mark.parametrize(
    "manifold",
    [
        psd.Elliptope(8, 3),
        psd.Spectahedron(8, 3),
        psd.ComplexElliptope(8, 2),
        psd.BlockElliptope(4, 2, 3),
    ],
    ids=str,
)
def test_pymanopt_checks_show_the_right_slopes(manifold, capsys, monkeypatch):
    if np.lib.NumpyVersion(np.__version__) >= "2.4.0":
        # Pymanopt 2.2.1 stores an array of one residual as a number, which this
        # NumPy refuses, whatever the manifold.
        def polyfit(*arguments, full=False, fit=np.polyfit, **options):
            output = fit(*arguments, full=full, **options)
            return (output[0], output[1].sum()) if full else output

        monkeypatch.setattr(np, "polyfit", polyfit)
    C = hermitian(np.random.default_rng(0), 8, manifold.dtype)
    problem = psd.LinearCost(C).problem(manifold)
    for quadratic, slope in ((False, 2), (True, 3)):
        steps, errors, *_ = diagnostics.check_directional_derivative(
            problem, use_quadratic_model=quadratic
        )
        window = (steps > 3e-4) & (steps < 1e-2)
        fit = np.polyfit(np.log(steps[window]), np.log(errors[window]), 1)
        assert fit[0] == pytest.approx(slope, abs=0.1)
    diagnostics.check_gradient(problem)
    diagnostics.check_hessian(problem)
    diagnostics.check_retraction(manifold)
    printed = re.search(r"the slope is: ([\d.]+)\.", capsys.readouterr().out)
    assert float(printed[1]) == pytest.approx(3, abs=0.05)


def test_manifolds_load_neither_numba_nor_an_extra():
    program = """
import sys, numpy, pymanopt
before = set(sys.modules)
import pymanopt_psd as psd
general = psd.ConstrainedPSD([numpy.diag([1.0, 2.0, -1.0])], [1.0])
for M in psd.Elliptope(5), psd.Spectrahedron(5), psd.BlockElliptope(3, 2), general:
    Y = M.random_point()
    M.retr(Y, M.typical_dist * M.random_tangent_vector(Y))
print(*{name.split(".")[0] for name in set(sys.modules) - before})
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "pymanopt_psd" in loaded
    assert not {"numba", "matplotlib", "sklearn", "pandas", "networkx"} & set(loaded)
