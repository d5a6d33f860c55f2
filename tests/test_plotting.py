"""The plots draw a result's own data, and results show safely in Jupyter."""

import dataclasses
import importlib
import io
import sys

import numpy as np
import pytest

import pymanopt_psd as psd

plt = pytest.importorskip("matplotlib.pyplot")
plotting = psd.plotting


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def cut():
    W = np.triu(np.random.default_rng(0).choice([-1.0, 1.0], (30, 30)), 1)
    return psd.max_cut(W + W.T, schedule="paper", seed=0)


@pytest.fixture(scope="module")
def component():
    data = np.random.default_rng(0).standard_normal((8, 20))
    return psd.sparse_pca(data, 1.0, "homotopy", tolerance=1e-3)


def square(d):
    """Four poses in a loop, and a fifth with no edge."""
    edges, steps = [(0, 1), (2, 1), (2, 3), (3, 0)], [(1, 0), (0, -1), (-1, 0), (0, -1)]
    moves = np.pad(steps, [(0, 0), (0, d - 2)])
    return psd.PoseGraph(edges, [np.eye(d)] * 4, moves, nodes=range(5))


def render(ax):
    ax.figure.savefig(io.BytesIO(), format="png")
    return ax


def texts(labels):
    return [label.get_text() for label in labels]


@pytest.mark.parametrize("name", plotting.__all__)
def test_takes_and_returns_axes(name, component):
    plot = getattr(plotting, name)
    if name == "plot_poses":
        component = psd.optimize_poses(square(2))
    figure, (given, other) = plt.subplots(1, 2)
    assert render(plot(component, given)) is given
    assert given.has_data() and not other.has_data()
    assert plt.get_fignums() == [figure.number]
    assert plot(component).figure is not figure


@pytest.mark.parametrize("d", [2, 3])
def test_poses_tell_loop_closures_from_the_trajectory(d):
    poses = psd.optimize_poses(square(d))
    other = np.random.default_rng(0).standard_normal((5, d))
    for ax, points in (
        (plotting.plot_poses(poses), poses.translations),
        (plotting.plot_poses(poses, translations=other), other),
        (plotting.plot_poses(poses.graph, translations=other), other),
    ):
        assert render(ax).get_aspect() in (1, "equal")
        assert texts(ax.get_legend().get_texts()) == ["trajectory", "loop closures"]
        for line, nodes in zip(
            ax.lines, ([0, 1, 2, 1, 2, 3], [3, 0], [4]), strict=True
        ):
            drawn = np.transpose(line.get_data_3d() if d == 3 else line.get_data())
            assert np.array_equal(drawn[~np.isnan(drawn[:, 0])], points[nodes])


def test_a_long_trajectory_is_drawn_whole_and_from_above_on_flat_axes():
    k = np.arange(2500)
    graph = psd.PoseGraph(np.c_[k, k + 1], [np.eye(3)] * len(k), np.ones((len(k), 3)))
    points = np.random.default_rng(0).standard_normal((len(k) + 1, 3))
    ax = plotting.plot_poses(graph, plt.subplots()[1], translations=points)
    drawn = np.vstack([line.get_xydata() for line in ax.lines])
    assert np.array_equal(drawn[1::3], points[1:, :2])
    assert texts(ax.get_legend().get_texts()) == ["trajectory"]


def test_poses_need_a_position_for_each_node():
    with pytest.raises(TypeError, match="a graph and translations"):
        plotting.plot_poses(square(2))
    with pytest.raises(ValueError, match=r"shape \(5, 2\), not \(4, 2\)"):
        plotting.plot_poses(square(2), translations=np.zeros((4, 2)))
    assert not plt.get_fignums()


def test_convergence_draws_cost_rank_and_eigenvalue(cut):
    ax, history = render(plotting.plot_convergence(cut)), cut.relaxation.history
    assert list(ax.lines[0].get_ydata()) == [record.cost for record in history]

    (top,) = ax.child_axes
    ranks = dict(zip(top.get_xticks(), texts(top.get_xticklabels()), strict=True))
    assert {str(history[0].rank), str(history[-1].rank)} <= set(ranks.values())
    assert all(str(history[int(at)].rank) == rank for at, rank in ranks.items())

    points = ax.figure.axes[1].lines[0].get_xydata()
    assert len(points) >= 2
    assert all(history[int(at)].min_eigenvalue == -depth for at, depth in points)


def test_convergence_draws_the_violation_only_if_there_is_one(cut):
    edge = psd.EntryConstraint(0, 1, equals=0)
    cost = psd.LinearCost(-np.ones((4, 4)))
    result = psd.minimize(cost, psd.Spectahedron(4), constraints=[edge], seed=0)
    line = render(plotting.plot_convergence(result)).figure.axes[1].lines[-1]
    assert line.get_label() == "violation" and line.axes.get_yscale() == "log"
    expected = [record.violation for record in result.history]
    assert list(np.nan_to_num(line.get_ydata())) == expected

    plain = plotting.plot_convergence(cut).figure.axes[1]
    assert "violation" not in [line.get_label() for line in plain.lines]


def test_rank_labels_of_a_long_history_do_not_overlap(cut):
    history = [psd.Record(1 + i // 20, -i, 1.0, None, 0.0) for i in range(3000)]
    result = dataclasses.replace(cut.relaxation, history=history)
    ax = plt.subplots(figsize=(4, 3))[1]
    labels = render(plotting.plot_convergence(result, ax)).child_axes[0]
    boxes = [label.get_window_extent() for label in labels.get_xticklabels()]
    assert "150" in texts(labels.get_xticklabels())
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_spectrum_is_that_of_x(cut):
    Y = cut.relaxation.point
    expected = np.linalg.eigvalsh(Y @ Y.T)[::-1][: Y.shape[1]]
    drawn = plotting.plot_spectrum(cut).lines[0].get_ydata()
    np.testing.assert_allclose(drawn, expected, atol=1e-10)


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
def test_a_problem_of_order_one():
    result = psd.minimize(psd.LinearCost(np.array([[2.0]])), psd.Spectahedron(1))
    ax = render(plotting.plot_convergence(result))
    assert ax.lines[0].get_ydata() == pytest.approx([2])
    low, high = ax.get_xlim()
    assert [tick for tick in ax.get_xticks() if low <= tick <= high] == [0]
    ax = render(plotting.plot_spectrum(result))
    assert ax.lines[0].get_ydata() == pytest.approx([1])


def test_loadings_are_drawn_at_their_variables(component):
    x, y = plotting.plot_loadings(component).lines[0].get_data()
    np.testing.assert_array_equal(x, component.support)
    np.testing.assert_array_equal(y, component.loadings[component.support])


@pytest.mark.parametrize("label", [r"$\nonsense{$", ("a", 1), None, "<b>"])
def test_any_label_is_shown_as_it_is(component, label):
    ax = render(plotting.plot_loadings(component, labels=[label] * 20))
    assert texts(ax.get_yticklabels()) == [str(label)] * len(component.support)


def test_each_bar_has_its_own_label(component):
    ax = plotting.plot_loadings(component, labels=range(20))
    named = [int(text) for text in texts(ax.get_yticklabels())]
    assert named == list(component.support)
    assert [bar.get_width() for bar in ax.patches] == list(component.loadings[named])


@pytest.mark.filterwarnings("error")
def test_long_labels_leave_room_for_the_bars(component):
    ax = render(plotting.plot_loadings(component, labels=["long " * 60] * 20))
    assert ax.get_position().width > 0.4


def test_homotopy_draws_the_path_and_the_bound(component):
    relaxed, rounded, bound = plotting.plot_homotopy(component).lines
    path = component.path
    assert list(relaxed.get_xdata()) == [step.top_eigenvalue for step in path]
    assert list(relaxed.get_ydata()) == [step.relaxed for step in path]
    assert list(rounded.get_ydata()) == [step.rounded for step in path]
    assert bound.get_ydata()[0] == component.upper_bound


def test_a_refusal_leaves_no_empty_figure(cut, component):
    with pytest.raises(ValueError, match="3 labels for 20 variables"):
        plotting.plot_loadings(component, labels="abc")
    with pytest.raises(ValueError, match="method='homotopy'"):
        plotting.plot_homotopy(cut)
    assert not plt.get_fignums()


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.delitem(sys.modules, "pymanopt_psd.plotting")
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        importlib.import_module("pymanopt_psd.plotting")


def test_the_jupyter_table_escapes_its_text(cut):
    certificate = dataclasses.replace(cut.relaxation.certificate, method="<i>&")
    page = dataclasses.replace(cut.relaxation, certificate=certificate)._repr_html_()
    assert page.startswith("<table>") and "OPTIMAL" in page
    assert "&lt;i&gt;&amp;" in page and "<i>" not in page
