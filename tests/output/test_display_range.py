"""The values that are shown as black and white, and the places in which outputs store them."""

import json
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

import abba
import scan_files as files
from abba.frontend import display_range

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
Y, X = np.ogrid[-1:1:128j, -1:1:128j]


def disc(radius, y=0.0, x=0.0):
    return np.hypot(Y - y, X - x) < radius


def seen(objects, noise=0.02):
    """As a reconstruction shows it: blurred, noisy, and zero outside the field of view."""
    blurred = gaussian_filter(np.asarray(objects, float), 0.7, axes=(-2, -1))
    return (blurred + noise * np.random.default_rng(0).standard_normal(blurred.shape)) * disc(1)


def grey(value, limits):
    return (value - limits[0]) / (limits[1] - limits[0])


@pytest.mark.parametrize(
    "image",
    [
        seen(disc(0.8)),
        seen(disc(0.8), noise=0),
        seen(disc(0.8), noise=0.3),
        seen(disc(0.08)),
        seen(disc(0.1) + 0.02, noise=0.002),
        seen(disc(0.8) + 30.0 * disc(0.05, 0.3)),
        seen(disc(0.8) + 20.0 * disc(0.2, 0.3)),
        seen(disc(0.8) + 20.0 * disc(0.1, 0.3) - 6.0 * (abs(X) < 0.03) * ~disc(0.1, 0.3)),
        seen(disc(2) + 20.0 * disc(0.1) - 1.0 * disc(0.2, 0.5)),
        seen([disc(0.6) * (z in (70, 71, 72, 73)) for z in range(130)], noise=0.01),
        1.0 * disc(0.5),
    ],
    ids=[
        *("plain", "noiseless", "noisy", "small", "small in raised air", "a pin", "much metal"),
        *("streaks", "wide with metal", "in few slices", "within a support"),
    ],
)
@pytest.mark.parametrize("unit", [1e-6, 300])
def test_the_main_material_is_a_light_grey_and_air_is_dark(image, unit):
    limits = display_range(image * unit)
    assert 0.45 < grey(unit, limits) < 0.9
    assert -0.05 < grey(0, limits) < 0.25


def test_a_second_material_of_like_density_is_not_shown_white():
    assert grey(1.8, display_range(seen(disc(0.8) + 0.8 * disc(0.3)))) < 1


def test_the_inside_of_an_object_gets_the_contrast_of_its_texture():
    limits = display_range(seen(disc(2) + 0.1 * np.sin(20 * X) * np.sin(20 * Y), noise=0.005))
    assert limits[1] - limits[0] < 0.4 and 0.2 < grey(1, limits) < 0.8


@pytest.mark.parametrize("value", [0, 3, -2, np.nan, np.inf, 1e-40, 1e38])
@pytest.mark.parametrize("shape", [(1, 1), (3, 900), (2, 3, 4, 5)])
def test_any_image_has_a_range(value, shape):
    for image in (np.full(shape, value), value * np.random.default_rng(0).uniform(-1, 1, shape)):
        low, high = display_range(image)
        assert -np.inf < low < high < np.inf


def stored_range(name):
    """As the format's own readers find it, in stored values."""
    path = Path(name)
    if path.suffix == ".raw":
        return [*map(float, files.vgi_of(path)["opacityx"].split())]
    if path.suffix == ".mrc":
        with mrcfile.open(path) as file:
            return [file.header.dmin, file.header.dmax]
    if path.suffix == ".zarr":
        (channel,) = json.loads((path / ".zattrs").read_text())["omero"]["channels"]
        return [channel["window"]["start"], channel["window"]["end"]]
    with tifffile.TiffFile(path / "v_00000.tif" if path.is_dir() else path) as file:
        return [file.imagej_metadata["min"], file.imagej_metadata["max"]]


def scan_of(metal):
    """Its first slices hold only air, as those of most scans do."""
    geometry = abba.ParallelBeam(np.linspace(0, np.pi, 120, endpoint=False), 128)
    sinogram = abba.projectors(geometry)[0] @ (0.01 * (disc(0.7) + metal * disc(0.08, 0.3)))
    data = sinogram[:, None] * np.array([0, 0, 1, 1, 1, 1])[:, None]
    data += 0.002 * np.random.default_rng(0).standard_normal(data.shape)
    np.savez("a.npz", projections=data, angles=geometry.angles)
    return abba.load_scan("a.npz", correct=False, center=63.5, data="attenuation")


@pytest.mark.parametrize("name", ["v.tif", "v/", "v.mrc", "v.raw", "v.ome.zarr"])
@pytest.mark.parametrize(
    "how", [{}, {"dtype": "uint16"}, {"dtype": "uint16", "value_range": "-1:1"}]
)
def test_an_output_has_the_range_of_the_main_material_beside_metal(name, how):
    if "zarr" in name:
        pytest.importorskip("zarr")
    report = abba.reconstruct_file(scan_of(30), name, method="fbp", slab_rows=2, **how)
    limits = np.array(stored_range(name)) * report["scale"] + report["offset"]
    assert 0.45 < grey(0.01, limits) < 0.9
    assert limits == pytest.approx(report["display_range"], abs=1e-3)


def test_hdf5_and_the_preview_have_it_too():
    report = abba.reconstruct_file(scan_of(30), "v.h5")
    with h5py.File("v.h5") as file:
        assert list(file["image"].attrs["display_range"]) == report["display_range"]
    counts = np.bincount(np.asarray(Image.open("v.png"))[:, :1100].ravel())
    assert 110 < 60 + counts[60:255].argmax() < 230


def test_an_mrc_keeps_its_true_extremes_where_they_serve_and_names_them_elsewhere():
    abba.reconstruct_file(scan_of(0), "plain.mrc", method="fbp")
    assert mrcfile.validate("plain.mrc") and grey(0.01, stored_range("plain.mrc")) > 0.45
    abba.reconstruct_file(scan_of(30), "metal.mrc", method="fbp")
    with mrcfile.open("metal.mrc") as file:
        assert file.get_labels()[-1].endswith(f"{file.data.min():.7g} to {file.data.max():.7g}")
