"""PyTorch's tensors: products, gradients, solves and denoisers."""

import subprocess
import sys

import numpy as np
import pytest

import abba
from problems import dense, make_problem, views

torch = pytest.importorskip("torch")

PARALLEL = abba.ParallelBeam(views(5), 7, (5, 6), center=3.3)
FAN = abba.FanBeam(views(6, 360), 9, (6, 5), pixel_size=(0.8, 1.1), source_origin=12.0)
CONE = abba.ConeBeam(views(4, 360), (3, 6), (3, 4, 4), source_origin=11.0, origin_detector=3.0)
each_operator = pytest.mark.parametrize(
    ("geometry", "engine", "kind"),
    [
        (geometry, engine, kind)
        for geometry, engine in [
            (PARALLEL, "fourier"),
            *((g, "native") for g in (PARALLEL, FAN, CONE)),
        ]
        for kind in ("forward", "pixel", "transpose", "filtered")
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)


def operator(geometry, engine, kind):
    return abba.projectors(geometry, kind.replace("forward", "pixel"), engine)[kind != "forward"]


def random(*shape, dtype=torch.float64):
    return torch.rand(shape, dtype=dtype, generator=torch.Generator().manual_seed(0))


@pytest.fixture(scope="module")
def scan():
    return make_problem(abba.ParallelBeam(views(30), 32), dtype=np.float32)


@each_operator
@pytest.mark.slow
def test_gradients_are_exact(geometry, engine, kind):
    M = operator(geometry, engine, kind)
    x = random(2, *M.input_shape).requires_grad_()
    assert torch.autograd.gradcheck(M.__matmul__, x, check_forward_ad=True, atol=1e-6, rtol=1e-5)
    assert torch.autograd.gradgradcheck(lambda x: (M @ x) ** 2, x, fast_mode=True)


@each_operator
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_batch_gives_the_products_of_its_items(geometry, engine, kind, dtype):
    M = operator(geometry, engine, kind)
    x = random(19, 2, *M.input_shape, dtype=dtype).swapaxes(0, 1).requires_grad_()
    y = M @ x
    assert (y.shape, y.dtype) == ((2, 19, *M.output_shape), dtype)
    matrix = dense(M)
    assert abba.rre(y.flatten(2), x.detach().flatten(2).numpy() @ matrix.T) < 1e-5
    weights = random(*y.shape, dtype=dtype)
    (y * weights).sum().backward()
    assert abba.rre(x.grad.flatten(2), weights.flatten(2).numpy() @ matrix) < 1e-5
    assert (M @ x[0, 0]).shape == M.output_shape
    assert (M @ x.flatten(2)).shape == (2, 19, M.shape[0])
    assert (M @ x[:, :0]).shape == (2, 0, *M.output_shape)


def test_astras_cpu_pair_is_differentiable_too(astra):
    for M in (*abba.projectors(FAN.replace(pixel_size=1.0), "filtered", "astra"),):
        x, y = random(*M.input_shape).requires_grad_(), random(*M.output_shape)
        (M @ x * y).sum().backward()
        assert abba.rre(x.grad.ravel(), y.numpy().ravel() @ dense(M)) < 1e-5


def test_vmap_and_other_types_work():
    A, _ = abba.projectors(PARALLEL)
    x = random(3, *A.input_shape)
    assert torch.allclose(torch.func.vmap(A.__matmul__)(x), A @ x)
    for dtype in (torch.bfloat16, torch.int32):
        assert (A @ x.to(dtype)).dtype == torch.float32
    with pytest.raises(ValueError, match=r"image has shape \(6, 5\)"):
        A @ x.mT
    with pytest.raises(TypeError, match="real numbers"):
        A @ (1j * x)


def test_solves_take_and_return_tensors(scan):
    b, seen = torch.tensor(scan.b), []
    for solve in (
        lambda b, **options: abba.ab_gmres(scan.A, scan.B, b, **options),
        lambda b, **options: abba.lsqr(scan.A, scan.A.T, b, **options),
        lambda b, **options: abba.reconstruct(b, scan.geometry, **options),
        lambda b, **options: abba.reconstruct_series([b, b], scan.geometry, **options),
    ):
        result = solve(b, callback=lambda state: seen.append(type(state.x)))
        np.testing.assert_array_equal(result.x.numpy(), solve(scan.b).x, strict=True)
        with pytest.raises(ValueError, match="a solve is not differentiable"):
            solve(b.clone().requires_grad_())
        with torch.no_grad():
            assert torch.equal(solve(b.clone().requires_grad_()).x, result.x)
    assert set(seen) == {torch.Tensor}


def test_fbp_is_differentiable(scan):
    stack = torch.tensor(np.stack([scan.b, 2 * scan.b], axis=1))
    plain = abba.fbp(stack, scan.geometry)
    image = abba.fbp(stack.requires_grad_(), scan.geometry)
    assert torch.allclose(image, plain, atol=1e-5)
    image[0].sum().backward()
    assert stack.grad[:, 0].any()
    assert not stack.grad[:, 1].any()


def test_operators_may_be_tensors_or_functions_of_either_kind(small):
    A, B = dense(small.A), dense(small.B)
    b, expected = torch.tensor(small.b).ravel(), abba.ab_gmres(A, B, small.b.ravel(), 1.0, None, 6)
    tA, tB = torch.tensor(A), torch.tensor(B)
    for pair in (
        (tA, tB.to_sparse()),
        (lambda v: torch.mv(tA, v), lambda v: torch.mv(tB, v)),
        (lambda v: A @ v.astype(float), B.dot),
    ):
        assert abba.rre(abba.ab_gmres(*pair, b, 1.0, None, 6).x.numpy(), expected.x) < 1e-9


class Blur(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.conv = torch.nn.Conv2d(1, 1, 3, padding=1, bias=False, dtype=torch.float64)
        torch.nn.init.constant_(self.conv.weight, 1 / 9)

    def forward(self, image, sigma):
        assert sigma > 0
        return self.conv(image[None, None])[0, 0]


@pytest.mark.parametrize("module", [Blur(), Blur().conv], ids=["with sigma", "batched"])
@pytest.mark.parametrize("kind", [np.asarray, torch.tensor])
def test_a_module_is_a_denoiser(scan, module, kind):
    from scipy.ndimage import uniform_filter

    result = abba.reconstruct(kind(scan.b), scan.geometry, module)
    expected = abba.reconstruct(
        scan.b, scan.geometry, lambda x, sigma: uniform_filter(x, 3, mode="constant")
    )
    assert type(result.x) is type(kind(scan.b))
    assert abba.rre(result.x, expected.x) < 1e-5


@pytest.mark.slow
def test_pytorch_is_not_imported_without_a_tensor():
    code = (
        "import abba, sys; g = abba.ParallelBeam([0.0, 1.0, 2.0], 16)\n"
        "abba.reconstruct(abba.shepp_logan_sinogram(g), g, lambda x, sigma: x)\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
