"""Pose graphs, against published optima, local least squares and Clarabel."""

import csv
import pickle
import sys
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

import pymanopt_psd as psd

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "benchmarks"))

from poses import walk


def turns(angles):
    """Rotations from angles in the plane, or from rotation vectors in space."""
    d = 2 if angles.shape[1] == 1 else 3
    vectors = np.pad(angles, [(0, 0), (3 - angles.shape[1], 0)])
    return Rotation.from_rotvec(vectors).as_matrix()[:, :d, :d]


def ring(n, d, noise, seed=0, chords=3):
    """Random poses, each measured from the one before and from some others."""
    rng, p = np.random.default_rng(seed), 2 * d - 3
    R, t = turns(rng.normal(0, 2, (n, p))), rng.standard_normal((n, d))
    i = np.r_[:n, rng.integers(n, size=chords)]
    j = (i + np.r_[np.ones(n, int), rng.integers(1, n, size=chords)]) % n
    rotations = R[i].swapaxes(1, 2) @ R[j] @ turns(rng.normal(0, noise, (len(i), p)))
    moves = np.einsum("eab,ea->eb", R[i], t[j] - t[i])
    moves += rng.normal(0, noise, moves.shape)
    kappa, tau = rng.uniform(0.5, 5, (2, len(i)))
    return psd.PoseGraph(np.c_[i, j], rotations, moves, kappa=kappa, tau=tau), R, t


def residuals(graph, R, t):
    rows = []
    for e, (i, j) in enumerate(graph.ends):
        rows.append(graph.kappa[e] ** 0.5 * (R[j] - R[i] @ graph.rotations[e]).ravel())
        rows.append(graph.tau[e] ** 0.5 * (t[j] - t[i] - R[i] @ graph.translations[e]))
    return np.concatenate(rows)


def local_optimum(graph, R, t):
    def misfit(x):
        x = x.reshape(len(R), -1)
        return residuals(graph, R @ turns(x[:, graph.d :]), t + x[:, : graph.d])

    return 2 * least_squares(misfit, np.zeros(len(R) * 3 * (graph.d - 1))).cost


def assert_consistent(graph, poses):
    R, t = poses.rotations, poses.translations
    assert_allclose(R @ R.swapaxes(1, 2) - np.eye(graph.d), 0, atol=1e-12)
    assert_allclose(np.linalg.det(R), 1)
    assert np.array_equal(R[0], np.eye(graph.d)) and not t[0].any()
    assert poses.cost == pytest.approx(np.sum(residuals(graph, R, t) ** 2), rel=1e-9)
    assert 0 <= poses.lower_bound <= poses.cost


@pytest.mark.parametrize(
    "name",
    [
        "CSAIL",
        "MIT",
        "intel",
        "manhattan",
        "smallGrid3D",
        "sphere2500",
        "parking-garage",
    ],
)
def test_published_optima(data, name):
    with open(data / "poses" / "reference.csv", encoding="utf-8") as file:
        known = next(row for row in csv.DictReader(file) if row["graph"] == name)
    poses = psd.optimize_poses(psd.read_g2o(data / "poses" / f"{name}.g2o"))
    assert poses.optimal and len(poses.nodes) == int(known["poses"])
    assert poses.cost == pytest.approx(float(known["value"]), rel=1e-4)


@given(st.integers(2, 7), st.sampled_from([2, 3]), st.integers(0, 2**32))
def test_low_noise_gives_the_optimum_near_the_truth(n, d, seed):
    graph, R, t = ring(n, d, 0.05, seed)
    poses = psd.optimize_poses(graph)
    assert_consistent(graph, poses)
    assert poses.optimal
    assert poses.cost == pytest.approx(local_optimum(graph, R, t), rel=1e-5)


def test_high_noise_leaves_a_local_optimum_and_the_relaxations_bound():
    graph, R, t = ring(7, 3, 1.5, seed=1, chords=12)
    poses = psd.optimize_poses(graph)
    assert_consistent(graph, poses)
    assert poses.status is psd.Status.OPTIMAL and poses.relaxation.rank > 3
    assert not poses.optimal and poses.gap == pytest.approx(
        1 - poses.lower_bound / poses.cost
    )
    refined = local_optimum(graph, poses.rotations, poses.translations)
    assert refined == pytest.approx(poses.cost, rel=1e-5)

    # The residuals are linear in the poses, so unit vectors give their matrix.
    units = np.zeros((28, 7, 3, 4))
    units[:, :, 0] = np.eye(28).reshape(28, 7, 4)
    J = np.array([residuals(graph, u[..., :3], u[..., 3]) for u in units])
    Z = cp.Variable((28, 28), PSD=True)
    rules = [Z[k : k + 3, k : k + 3] == np.eye(3) for k in range(0, 28, 4)]
    program = cp.Problem(cp.Minimize(cp.trace(J @ J.T @ Z)), [*rules, Z[3, 3] <= 100])
    assert poses.lower_bound == pytest.approx(program.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("n", [5, 500])
def test_measurements_that_agree_give_the_truth(n, d):
    graph, R, t = ring(n, d, 0.0)
    poses = psd.optimize_poses(graph)
    assert poses.optimal and poses.status is psd.Status.OPTIMAL
    assert_allclose(poses.rotations, R[0].T @ R, atol=1e-7)
    assert_allclose(poses.translations, (t - t[0]) @ R[0], atol=1e-7)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("noise", [0.1, 1.5])
def test_parts_are_solved_as_if_alone(d, noise):
    parts = [ring(6, d, noise, seed, chords=9)[0] for seed in range(3)]
    fields = "rotations", "translations", "information"
    graph = psd.PoseGraph(
        np.vstack([3 * part.edges + k for k, part in enumerate(parts)]),
        *(np.concatenate([getattr(part, name) for part in parts]) for name in fields),
        nodes=[*range(18), 99],
    )
    poses, alone = psd.optimize_poses(graph), list(map(psd.optimize_poses, parts))
    assert_consistent(graph, poses)
    assert poses.optimal == all(each.optimal for each in alone)
    assert poses.cost == pytest.approx(sum(each.cost for each in alone), rel=1e-5)
    assert not poses.translations[[0, 1, 2, 18]].any()


@pytest.mark.parametrize(("length", "weight"), [(1e-4, 1e-9), (1e5, 1e12)])
def test_units_do_not_matter(length, weight):
    graph = walk(600, 2, 0.5)
    weights = {"kappa": weight * graph.kappa, "tau": weight * graph.tau / length**2}
    moves = length * graph.translations
    poses = psd.optimize_poses(
        psd.PoseGraph(graph.edges, graph.rotations, moves, **weights)
    )
    assert poses.optimal
    assert poses.cost == pytest.approx(weight * psd.optimize_poses(graph).cost)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("noise", [1e-3, 1e-5])
def test_precise_measurements_on_a_long_ring_are_fitted_and_bounded(d, noise):
    """The optimum grows as the square of a small noise."""
    graph, rougher = (ring(1000, d, each)[0] for each in (noise, 2 * noise))
    poses = psd.optimize_poses(graph)
    assert poses.optimal and poses.lower_bound > (1 - 1e-6) * poses.cost
    assert 4 * poses.cost == pytest.approx(psd.optimize_poses(rougher).cost, rel=0.05)


@pytest.mark.parametrize("n", [3, 10, 100])
def test_a_half_turn_around_a_ring_is_shared_out(n):
    """Either way round is optimal, and the mean of the two is a saddle."""
    i = np.arange(n)
    graph = psd.PoseGraph(np.c_[i, (i + 1) % n], np.pi * (i == 0), np.zeros((n, 2)))
    poses = psd.optimize_poses(graph)
    assert poses.optimal and poses.cost == pytest.approx(
        4 * n * (1 - np.cos(np.pi / n))
    )


def test_a_relaxation_that_ends_at_reflections_is_refined():
    """Half turns about three axes sum to minus the identity, which is no rotation."""
    halves = Rotation.from_rotvec(np.pi * np.eye(3))
    graph = psd.PoseGraph([(0, 1)] * 3, halves, np.eye(3), kappa=[9, 10, 11], tau=1)
    poses = psd.optimize_poses(graph, initial_point=np.vstack([np.eye(3), -np.eye(3)]))
    assert_consistent(graph, poses)
    assert not poses.optimal and poses.cost == pytest.approx(8 * (9 + 10) + 2)


def test_other_forms_of_ids_and_rotations():
    turn, ids = Rotation.from_rotvec([[0.1, 0.2, 0.3]]), [0, 2**63 + 1]
    graph = psd.PoseGraph(zip(ids[:1], ids[1:], strict=True), turn, [(1, 2, 3)])
    poses = psd.optimize_poses(graph)
    assert poses.optimal and poses.nodes == ids
    assert_allclose(poses.rotations[1], turn.as_matrix()[0])


def far_loop(n=3000):
    """One long circle, whose translations are large enough to spoil a proof."""
    rng, i = np.random.default_rng(0), np.arange(n)
    angles = 2 * np.pi / n + rng.normal(0, 1e-4, n)
    moves = [1, 0] + rng.normal(0, 0.01, (n, 2))
    return psd.PoseGraph(np.c_[i, (i + 1) % n], angles, moves, kappa=1e6, tau=1e2)


def test_a_long_loop_is_bounded_by_iteration_where_rounding_spoils_a_proof():
    with pytest.warns(UserWarning, match="rounding in the free rows"):
        poses = psd.optimize_poses(far_loop(), prove=True)
    assert poses.optimal and poses.relaxation.certificate.method == "iteration"


@pytest.mark.parametrize("limit", [{"max_time": 0}, {"max_iterations": 1}], ids=str)
def test_a_stop_leaves_poses_and_a_true_bound_and_can_be_resumed(limit):
    graph = walk(500, 3, 0.5)
    early = pickle.loads(pickle.dumps(psd.optimize_poses(graph, **limit)))
    final = psd.optimize_poses(graph, initial_point=early)
    assert_consistent(graph, early)
    assert final.optimal and not early.optimal
    assert early.lower_bound <= final.cost < early.cost


def test_the_weights_of_an_information_matrix():
    root = np.random.default_rng(0).standard_normal((6, 6))
    H = root @ root.T
    space = psd.PoseGraph([(0, 1)], [np.eye(3)], [(1, 0, 0)], H)
    assert_allclose(space.tau, 3 / np.trace(np.linalg.inv(H[:3, :3])))
    assert_allclose(space.kappa, 1.5 / np.trace(np.linalg.inv(H[3:, 3:])))
    plane = psd.PoseGraph([("a", "b")], [0.0], [(1, 0)], H[:3, :3])
    assert_allclose(plane.tau, 2 / np.trace(np.linalg.inv(H[:2, :2])))
    assert_allclose(plane.kappa, H[2, 2])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"edges": []}, "no edges"),
        ({"edges": [(0.5, 1)]}, "all integers or all strings"),
        ({"edges": [("a", None)]}, "none missing"),
        ({"translations": [(1, np.nan)]}, "translations has NaN"),
        ({"translations": [1, 0]}, r"shape \(1, 2\) or \(1, 3\)"),
        ({"rotations": [[[1, 0], [0, -1]]]}, "reflection"),
        ({"rotations": [2 * np.eye(2)]}, "not orthogonal"),
        ({"information": -np.eye(3)}, "not positive definite"),
        ({"information": np.triu(np.ones((3, 3)))}, "not symmetric"),
        ({"information": np.eye(3), "tau": 1}, "not both"),
        ({"kappa": 0}, "kappa must be positive"),
        ({"nodes": [0]}, "id 1, which nodes lacks"),
        ({"nodes": [0, 1, 0]}, "0 twice"),
    ],
)
def test_bad_measurements_are_named(change, cause):
    good = {"edges": [(0, 1)], "rotations": [0.1], "translations": [(1, 0)]}
    with pytest.raises((TypeError, ValueError), match=cause):
        psd.PoseGraph(**good | change)
