"""What the solvers accept, refuse and pass through."""

import _thread
import threading
import time

import numpy as np
import pylops
import pytest
from matplotlib import pyplot
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from skimage.metrics import structural_similarity

import abba
from abba import _memory
from problems import dense, make_problem, views


class OnlyMatmul:
    def __init__(self, matrix):
        self.matrix = matrix

    def __matmul__(self, vector):
        return self.matrix @ vector


def destructive(matrix):
    def apply(vector):
        product = matrix @ vector
        vector[:] = np.nan
        return product

    return apply


KINDS = [
    np.asarray,
    sparse.csr_matrix,
    sparse.csc_array,
    aslinearoperator,
    pylops.MatrixMult,
    OnlyMatmul,
    destructive,
    np.ndarray.tolist,
]


def test_every_kind_of_operator_works_in_any_mix(small):
    matrices = dense(small.A), dense(small.B)
    expected = abba.ba_gmres(small.A, small.B, small.b, "gcv", None, 5).x.ravel()
    for A in [small.A] + [kind(matrices[0]) for kind in KINDS]:
        for B in [small.B] + [kind(matrices[1]) for kind in KINDS]:
            assert abba.rre(abba.ba_gmres(A, B, small.b.ravel(), "gcv", None, 5).x, expected) < 1e-6


def test_optomo_works_where_scipy_cannot_multiply_by_it(astra, small, monkeypatch):
    W = astra.OpTomo(astra.create_projector("linear", *small.geometry.to_astra()))
    expected = abba.ab_gmres(*abba.projectors(small.geometry, "transpose"), small.b).x
    monkeypatch.setattr(LinearOperator, "dot", None)
    assert abba.rre(abba.ab_gmres(W, W.T, small.b).x, expected) < 1e-3


def test_astra_operators_mix_with_ours(astra, small):
    projector = astra.create_projector("linear", *small.geometry.to_astra())
    W = astra.OpTomo(projector)
    A, B = abba.projectors(small.geometry, engine="astra")
    expected = abba.ab_gmres(*abba.projectors(small.geometry, "transpose"), small.b).x
    for pair in ((W, W.T), (A, B), (small.A, W.T), (W, B)):
        result = abba.ab_gmres(*pair, small.b).x
        assert result.shape == expected.shape
        assert abba.rre(result, expected) < 1e-3
    astra.projector.delete(projector)


@pytest.mark.parametrize(
    ("given", "used"), [("u2", "f4"), ("f2", "f4"), (">f4", "f4"), ("i8", "f8"), (">f8", "f8")]
)
def test_other_types_and_layouts_are_converted_and_left_unchanged(small, given, used):
    b = np.asfortranarray(abs(small.b * 50).astype(given))
    x0 = small.x.copy()
    b.flags.writeable = x0.flags.writeable = False
    result = abba.ab_gmres(small.A, small.B, b, x0=x0)
    np.testing.assert_array_equal(
        result.x, abba.ab_gmres(small.A, small.B, b.astype(used, "C"), x0=small.x).x, strict=True
    )
    assert result.x.dtype == used


def with_nan(array):
    array = array.copy()
    array.flat[5] = np.nan
    return array


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda p: {"b": p.b.T}, ValueError, r"pass b\.T"),
        (lambda p: {"b": p.b[1:]}, ValueError, "one angle per view"),
        (
            lambda p: {"b": with_nan(p.b)},
            ValueError,
            r"b has 1 NaN or Inf values, the first at index \(0, 5\)",
        ),
        (lambda p: {"b": p.b * 1j}, TypeError, "real numbers"),
        (lambda p: {"x0": p.x.T}, ValueError, "x0 has shape"),
        (lambda p: {"x_true": p.x[1:]}, ValueError, "x_true has shape"),
        (lambda p: {"A": p.B, "B": p.A}, ValueError, "A is a back projector"),
        (lambda p: {"B": np.ones(p.A.shape)}, ValueError, "B has shape"),
        (lambda p: {"A": lambda v: with_nan(p.A @ v)}, ValueError, "result of A has 1 NaN"),
        (lambda p: {"B": lambda v: np.inf * (p.B @ v)}, ValueError, "result of B has"),
        (
            lambda p: {"A": lambda v: (p.A @ v)[1:]},
            ValueError,
            "A returned 335 values but must return 336",
        ),
        (lambda p: {"A": "matrix"}, TypeError, "A is of type str"),
        (
            lambda p: {"b": (p.b * 1e37).astype("f4"), "B": lambda v: 1e37 * (p.B @ v)},
            ValueError,
            "NaN or Inf",
        ),
        (lambda p: {"regparam": "l-curve"}, ValueError, "did you mean 'lcurve'"),
        (lambda p: {"regparam": -1.0}, ValueError, "at least 0"),
        (lambda p: {"stop": "RNS"}, ValueError, "did you mean 'rns'"),
        (lambda p: {"stop": "dp"}, ValueError, "needs noise_norm"),
        (lambda p: {"regparam": "dp"}, ValueError, "needs noise_norm"),
        (lambda p: {"maxiter": 0}, ValueError, "maxiter"),
        (lambda p: {"restart": 2.5}, TypeError, "whole number"),
        (lambda p: {"max_iter": 5}, TypeError, "max_iter"),
        (lambda p: {"nonneg": "no"}, TypeError, "True or False"),
        (lambda p: {"L": np.eye(3)}, ValueError, "L has shape"),
        (lambda p: {"A": dense(p.A), "B": dense(p.B), "prior": "tv"}, ValueError, "image_shape"),
    ],
)
def test_bad_input_is_named(small, change, error, message):
    with pytest.raises(error, match=message), np.errstate(all="ignore"):
        abba.ab_gmres(**{"A": small.A, "B": small.B, "b": small.b} | change(small))


@pytest.mark.parametrize("where", ["A", "B", "callback"])
def test_a_users_exception_comes_through_unchanged(small, where):
    raised = KeyError("mine")

    def fail(_):
        raise raised

    with pytest.raises(KeyError) as caught:
        abba.ba_gmres(**{"A": small.A, "B": small.B, "b": small.b, where: fail})
    assert caught.value is raised


def test_a_callback_can_stop_the_run(small):
    states = []
    result = abba.ab_gmres(
        small.A, small.B, small.b, callback=lambda s: states.append(s) or s.iteration == 2
    )
    assert (result.iterations, result.stop_reason) == (2, "callback")
    with pytest.raises(RuntimeError, match="inside the callback"):
        _ = states[0].x


def test_other_threads_run_and_ctrl_c_ends_a_native_solve():
    problem = make_problem(abba.ParallelBeam(views(30), 64))
    done = threading.Event()

    def interrupt():
        time.sleep(0.2)  # waking up needs the GIL
        if not done.is_set():
            _thread.interrupt_main()

    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            abba.ab_gmres(problem.A, problem.B, problem.b, None, None, 10**9, restart=5)
    finally:
        done.set()


def test_a_solve_that_cannot_fit_is_refused_with_a_restart_that_would(monkeypatch):
    problem = make_problem(abba.ParallelBeam(views(20), 200))
    monkeypatch.setattr(_memory, "available", lambda: 20_000_000)
    with pytest.raises(
        MemoryError, match=r"needs .* MB of memory but 20 MB is available; restart=\d+ would fit"
    ):
        abba.ba_gmres(problem.A, problem.B, problem.b)


def test_a_huge_maxiter_means_no_limit():
    problem = make_problem(abba.ParallelBeam(views(300), 200))
    assert abba.ab_gmres(problem.A, problem.B, problem.b, maxiter=10**12).stop_reason == "auto"


def test_progress_goes_to_stderr_and_is_otherwise_silent(small, capsys):
    abba.ab_gmres(small.A, small.B, small.b)
    assert capsys.readouterr() == ("", "")
    abba.ab_gmres(small.A, small.B, small.b, progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err) == ("", True)


@pytest.mark.filterwarnings("error")
def test_plot_shows_the_image_and_each_history(small):
    result = abba.ab_gmres(small.A, small.B, small.b, "gcv", x_true=small.x)
    figure = result.plot()
    np.testing.assert_array_equal(figure.axes[0].images[0].get_array(), result.x)
    np.testing.assert_array_equal(figure.axes[3].lines[0].get_ydata(), result.history.error)
    for other in (0 * small.b, small.b.ravel()):
        abba.ab_gmres(small.A, small.B, other, None).plot().canvas.draw()
    pyplot.close("all")


@pytest.mark.parametrize("shape", [(40, 33), (12, 14, 16)])
def test_ssim_is_scikit_images(shape):
    truth = abba.shepp_logan(shape).astype(float)
    noisy = abba.add_noise(truth, 0.3)
    assert abba.rre(noisy, truth) == pytest.approx(0.3)
    assert abba.ssim(noisy, truth) == pytest.approx(
        structural_similarity(noisy, truth, data_range=np.ptp(truth))
    )
