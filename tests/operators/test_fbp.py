import numpy as np
import pytest
from skimage.transform import iradon

import abba
from abba._operators.ramp import WINDOWS
from problems import lopsided, views

FAN = {"source_origin": 150.0, "origin_detector": 60.0, "detector_spacing": 1.4}
UNEVEN = np.concatenate([views(120, 60), np.deg2rad(60) + views(70, 120)])
SCANS = {
    "half turn": abba.ParallelBeam(views(150), 100, 96, center=51.0),
    "full turn": abba.ParallelBeam(views(151, 360), 96),
    "both ends": abba.ParallelBeam(np.linspace(0, np.pi, 151), 96),
    "uneven and shuffled": abba.ParallelBeam(np.random.default_rng(0).permutation(UNEVEN), 96),
    "offset detector": abba.ParallelBeam(views(300, 360), 60, 96, center=9.0),
    "small pixels": abba.ParallelBeam(views(150), 96, detector_spacing=0.01),
    "fan": abba.FanBeam(views(300, 360), 110, 96, **FAN),
    "short fan": abba.FanBeam(-views(200, 225), 110, 96, **FAN),
    "cone": abba.ConeBeam(views(120, 360), (48, 52), 48, source_origin=300.0),
}


@pytest.mark.parametrize("geometry", SCANS.values(), ids=SCANS)
def test_fbp_recovers_the_object_and_its_scale(geometry):
    truth, data = lopsided(geometry)
    image = abba.fbp(data, geometry)
    assert abba.rre(image, truth) < (0.075 if geometry.ndim == 2 else 0.13)
    assert np.median(image[truth == 1]) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("window", WINDOWS)
def test_fbp_matches_scikit_image(window):
    geometry = abba.ParallelBeam(views(120), 97)
    truth, data = lopsided(geometry)
    name = {"ram-lak": "ramp"}.get(window, window)
    theirs = iradon(data.T, np.rad2deg(geometry.angles), filter_name=name)
    inside = truth != 0
    assert abba.rre(abba.fbp(data, geometry, window)[inside], theirs[inside]) < 3e-3


def test_fbp_matches_astra(astra):
    geometry = abba.ParallelBeam(views(180), 128)
    truth, data = lopsided(geometry)
    projector = astra.create_projector("linear", *geometry.to_astra())
    handle, theirs = astra.create_reconstruction("FBP", projector, data.astype(np.float32))
    astra.data2d.delete(handle)
    astra.projector.delete(projector)
    for engine in ("native", "astra"):
        assert (
            abba.rre(abba.fbp(data, geometry, engine=engine)[truth != 0], theirs[truth != 0]) < 0.02
        )


def test_the_filtered_back_projector_saves_iterations():
    geometry = abba.ParallelBeam(views(180), 128)
    truth, data = lopsided(geometry)
    plain, filtered = (
        abba.ab_gmres(
            *abba.projectors(geometry, back), data, None, None, 10, x_true=truth
        ).history.error
        for back in ("pixel", "filtered")
    )
    assert filtered[0] < plain[5]
