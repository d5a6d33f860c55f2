"""The forward and backward pass of a Layer, beside cvxpylayers.

Both differentiate a linear loss of the optimum of tr(CX) on the elliptope, in PyTorch.
cvxpylayers is timed with each of its solvers. The error is that
of one directional derivative, against central differences.

    python benchmarks/layer.py
    python benchmarks/layer.py --orders 50 100 --no-peer --sparse 2000
"""

from __future__ import annotations

import argparse
import os
import statistics
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import torch

import pymanopt_psd as psd

SOLVERS = {
    "diffcp with SCS": ("DIFFCP", {}, 1000),
    "diffcp with Clarabel": ("DIFFCP", {"solve_method": "Clarabel"}, 50),
    "Moreau": ("MOREAU", {}, 20),
}
"""Each one's name and arguments in cvxpylayers, and the largest order at which it is
run. Beyond that it takes many times as long as the first."""


def passes(loss: Callable[[Any], Any], C: Any) -> tuple[float, float, Any]:
    """The seconds of the forward and the backward pass, and the gradient."""
    C, started = C.clone().requires_grad_(), time.perf_counter()
    value, middle = loss(C), time.perf_counter()
    value.backward()
    return middle - started, time.perf_counter() - middle, C.grad


def peer(n: int, solver: str, arguments: dict[str, str]) -> Callable[[Any], Any]:
    import cvxpy as cp
    from cvxpylayers.torch import CvxpyLayer

    X, C = cp.Variable((n, n), PSD=True), cp.Parameter((n, n))
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(C, X))), [cp.diag(X) == 1])
    layer = CvxpyLayer(problem, parameters=[C], variables=[X], solver=solver)
    return lambda C: layer(C, solver_args=arguments)[0]


def dense(n: int, seeds: int, with_peer: bool) -> None:
    ours = psd.Layer(psd.LinearCost, psd.Elliptope(n))
    layers: dict[str, Any] = {"ours": ours}
    for name, (solver, arguments, largest) in SOLVERS.items():
        if with_peer and n <= largest:
            layers[name] = peer(n, solver, arguments)
    rows: dict[str, list[tuple[float, float, float]]] = {name: [] for name in layers}
    for seed in range(seeds + 1):  # The first run compiles.
        C, W, D = torch.tensor(np.random.default_rng(seed).standard_normal((3, n, n)))
        C, D = C + C.T, D + D.T
        slope = (W * (ours(C + 1e-6 * D) - ours(C - 1e-6 * D))).sum() / 2e-6
        for name, layer in layers.items():
            forward, backward, G = passes(lambda C, f=layer, W=W: (W * f(C)).sum(), C)
            error = abs((G * D).sum() - slope) / (G * D).norm()
            rows[name].append((forward, backward, float(error)))
    own = statistics.median(a + b for a, b, _ in rows["ours"][1:])
    for name, (_, *found) in rows.items():
        forward, backward, errors = zip(*found, strict=True)
        total = statistics.median(a + b for a, b, _ in found)
        print(
            f"n = {n}, {name}: forward {statistics.median(forward):.4f} s, backward "
            f"{statistics.median(backward):.4f} s, {total / own:.1f} times ours, "
            f"largest error {max(errors):.0e}"
        )


def large(n: int, seed: int) -> None:
    """A random graph of mean degree 6, with a loss on its edges."""
    rng = np.random.default_rng(seed)
    ends = torch.tensor(rng.integers(n, size=(2, 3 * n)))
    weights, targets = torch.tensor(rng.standard_normal((2, 3 * n)))
    layer = psd.Layer(psd.LinearCost, psd.Elliptope(n), columns=40)

    def loss(w: Any) -> Any:
        Y = layer(torch.sparse_coo_tensor(ends, w, (n, n), check_invariants=True))
        return targets @ (Y[ends[0]] * Y[ends[1]]).sum(1)

    forward, backward, _ = passes(loss, weights)
    peak = ""
    if seed == 1:
        tracemalloc.start()
        passes(loss, weights)
        peak = f", at most {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        tracemalloc.stop()
    print(f"n = {n}, sparse: forward {forward:.2f} s, backward {backward:.2f} s{peak}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--orders", type=int, nargs="*", default=[20, 50, 100])
    parser.add_argument("--sparse", type=int, nargs="*", default=[2000])
    parser.add_argument("--seeds", type=int, default=7)
    parser.add_argument("--no-peer", action="store_true")
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    for n in arguments.orders:
        dense(n, arguments.seeds, not arguments.no_peer)
    for n in arguments.sparse:
        for seed in range(3):
            large(n, seed)


if __name__ == "__main__":
    main()
