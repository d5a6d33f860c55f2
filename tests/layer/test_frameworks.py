"""The layer in JAX and PyTorch, against their own checks and against autograd."""

import copy
import pickle
import tracemalloc

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from pymanopt.manifolds import Product
from scipy import sparse

import pymanopt_psd as psd
from pymanopt_psd._arrays import gaussian

N = 5
RNG = np.random.default_rng(3)
C, W, STACK = (gaussian(RNG, shape) for shape in [(N, N), (N, N), (3, N, N)])
H, WEIGHTS = gaussian(RNG, (N, N), complex), RNG.uniform(0.5, 2, N)


@pytest.fixture
def jax():
    return pytest.importorskip("jax")


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


def linear(**options):
    return psd.Layer(psd.LinearCost, psd.Elliptope(N), **options)


def expected(C):
    return autograd.grad(lambda C: anp.sum(W * linear()(C)))(C)


def own_problem(xp):
    """A complex fit under an active inequality, written with this module of arrays."""

    def cost(Y, A, w, b):
        difference = w * (Y @ xp.conj(Y).T - A)
        return xp.sum(xp.real(difference * xp.conj(difference)))

    def corner(Y, A, w, b):
        return xp.real(xp.sum(Y[0] * xp.conj(Y[1]))) - b

    floor = psd.FunctionConstraint(corner, lower=0)
    return psd.Layer(cost, psd.ComplexElliptope(N), constraints=[floor], convex=True)


def test_jax_accepts_the_gradients(jax):
    from jax.test_util import check_grads

    options = {"order": 1, "modes": ["rev"], "eps": 1e-6, "atol": 1e-6, "rtol": 1e-6}
    check_grads(linear(), (C,), **options)
    check_grads(psd.Layer(psd.LinearCost, psd.ComplexElliptope(N)), (H,), **options)
    check_grads(own_problem(jax.numpy), (H, WEIGHTS, np.array(0.9)), **options)


def test_jax_compiles_and_maps_it(jax):
    layer = linear()
    gradient = jax.grad(lambda C: (W * layer(C)).sum())
    np.testing.assert_allclose(jax.jit(gradient)(C), expected(C), atol=1e-8)
    each = [*map(expected, STACK)]
    np.testing.assert_allclose(jax.jit(jax.vmap(gradient))(STACK), each, atol=1e-8)
    np.testing.assert_allclose(gradient(STACK), each, atol=1e-8)
    np.testing.assert_allclose(
        np.tensordot(W, jax.jacrev(layer)(C)), expected(C), atol=1e-8
    )


def test_jax_compiles_a_users_cost_and_sees_its_data_change(jax):
    target = np.eye(N)
    layer = psd.Layer(
        lambda Y, t: jax.numpy.sum((Y @ Y.T - t * target) ** 2),
        psd.PSDCone(N),
        convex=True,
    )
    step = jax.jit(jax.value_and_grad(lambda t: jax.numpy.trace(layer(t))))
    np.testing.assert_allclose(step(2.0), (2 * N, N))
    target = np.diag([1.0, 2, -1, -1, -1])
    np.testing.assert_allclose(step(2.0), (6, 3))


def test_jax_keeps_single_precision(jax):
    layer, single = linear(), jax.numpy.asarray(C, "float32")
    gradient = jax.grad(lambda C: (W.astype("float32") * layer(C)).sum())(single)
    assert layer(single).dtype == gradient.dtype == "float32"
    np.testing.assert_allclose(gradient, expected(C), atol=1e-5)


def test_jax_takes_a_sparse_matrix(jax):
    from jax.experimental.sparse import BCOO

    matrix = BCOO.fromdense(np.triu(C, 1), nse=N * N // 2)  # With padding.

    def loss(values):
        Y = linear(columns=4)(BCOO((values, matrix.indices), shape=matrix.shape))
        return (W * (Y @ Y.T)).sum()

    found = jax.jit(jax.grad(loss))(matrix.data)
    np.testing.assert_allclose(
        found[:-2], expected(np.triu(C, 1))[np.triu_indices(N, 1)]
    )


def test_jax_refuses_what_it_cannot_give(jax):
    def loss(t):
        return linear()(C + t * W)[0, 1]

    with pytest.raises(psd.NotDifferentiable, match="first derivatives only"):
        jax.grad(jax.grad(loss))(0.0)

    def hidden(t):
        return psd.Layer(lambda Y, C: t * (Y * (C @ Y)).sum(), psd.Elliptope(N))(t * C)[
            0, 1
        ]

    with pytest.raises(psd.NotDifferentiable, match="not among the layer's arguments"):
        jax.grad(hidden)(1.0)

    def only_hidden(t):
        layer = psd.Layer(lambda Y, C: t * (Y * (C @ Y)).sum(), psd.Elliptope(N))
        return layer(jax.numpy.asarray(C))[0, 1]

    with pytest.raises(psd.NotDifferentiable, match="not among the layer's arguments"):
        jax.jit(jax.grad(only_hidden))(1.0)


def tensors(torch, *arrays):
    return [torch.tensor(each, requires_grad=True) for each in arrays]


def test_pytorch_accepts_the_gradients(torch):
    check = torch.autograd.gradcheck
    assert check(linear(), tensors(torch, C))
    assert check(linear(), tensors(torch, STACK), fast_mode=True)
    assert check(psd.Layer(psd.LinearCost, psd.ComplexElliptope(N)), tensors(torch, H))
    assert check(
        own_problem(torch), tensors(torch, H, WEIGHTS, np.array(0.9)), fast_mode=True
    )


def test_pytorch_on_a_product_with_a_cost_of_x(torch):
    cost = psd.MatrixCost(lambda X, Z, A: ((X + Z - A) ** 2).sum() + (Z**2).sum())
    layer = psd.Layer(
        cost, Product([psd.Elliptope(N), psd.Spectahedron(N)]), convex=True
    )
    assert torch.autograd.gradcheck(
        lambda A: tuple(layer(A)), tensors(torch, C), fast_mode=True
    )


def test_pytorch_maps_it(torch):
    layer, weights = linear(columns=4), torch.tensor(W)
    i, j = np.indices((N, N))
    each = torch.func.grad(lambda C: (weights * psd.entries(layer(C), i, j)).sum())
    found = torch.func.vmap(each)(torch.tensor(STACK))
    np.testing.assert_allclose(found, [*map(expected, STACK)], atol=1e-8)


def test_pytorch_keeps_single_precision(torch):
    (single,) = tensors(torch, C.astype("float32"))
    X = linear()(single)
    (X * torch.tensor(W)).sum().backward()
    assert X.dtype == single.grad.dtype == torch.float32
    np.testing.assert_allclose(single.grad, expected(C), atol=1e-5)
    found = torch.func.grad(lambda C: (linear()(C) * torch.tensor(W)).sum())(single)
    np.testing.assert_allclose(found.detach(), expected(C), atol=1e-5)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("layout", ["to_sparse_coo", "to_sparse_csr"])
def test_pytorch_takes_a_sparse_matrix(torch, layout):
    matrix = getattr(torch.tensor(np.triu(C, 1)), layout)().requires_grad_()
    Y = linear(columns=4)(matrix)
    (Y @ Y.T * torch.tensor(W)).sum().backward()
    np.testing.assert_allclose(
        matrix.grad.to_dense(), np.triu(expected(np.triu(C, 1)), 1)
    )


def test_pytorch_refuses_what_it_cannot_give(torch):
    matrix, weight = tensors(torch, C, np.array(2.0))
    (first,) = torch.autograd.grad(linear()(matrix)[0, 1], matrix, create_graph=True)
    with pytest.raises(psd.NotDifferentiable, match="first derivatives only"):
        (first.sum() + matrix.sum()).backward()
    hidden = psd.Layer(lambda Y, C: weight * (Y * (C @ Y)).sum(), psd.Elliptope(N))
    with pytest.raises(psd.NotDifferentiable, match="not among the layer's arguments"):
        hidden(matrix)


def test_a_large_sparse_problem_forms_no_square_array():
    n, rng = 1500, np.random.default_rng(0)
    i, j, signs = *rng.integers(n, size=(2, 10 * n)), rng.choice([-1, 1], n)
    w = signs[i] * signs[j] + 2 * rng.standard_normal(10 * n)
    layer = psd.Layer(
        lambda Y, w: -anp.sum(w * psd.entries(Y, i, j)),
        psd.Elliptope(n),
        columns=30,
        convex=True,
    )
    layer(w)  # Compiling takes memory too.
    tracemalloc.start()
    gradient = autograd.grad(lambda w: anp.sum(psd.entries(layer(w), i, j) ** 2))(w)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * n * n
    # Scaling the weights does not move the optimum.
    assert abs(gradient @ w) < 1e-8 * np.linalg.norm(gradient) * np.linalg.norm(w)


def test_the_last_result_is_at_the_optimum_returned():
    layer, before = linear(), C.copy()
    assert layer.result is None
    X, result = layer(C), layer.result
    assert result.status is psd.Status.OPTIMAL and np.array_equal(C, before)
    np.testing.assert_allclose(result.point @ result.point.T, X, atol=1e-13)
    for twin in copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)):
        np.testing.assert_allclose(twin(sparse.csr_array(C)), X, atol=1e-10)


def test_entries_checks_its_indices_in_jax(jax):
    with pytest.raises(IndexError, match="Y has 5 rows"):
        psd.entries(jax.numpy.asarray(C), [0, N], [1, 1])
