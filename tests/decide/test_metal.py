"""Metal's hardening is undone where the data confirm it, in every way that a scan can be run."""

import json
import threading
from dataclasses import replace

import numpy as np
import pytest

import abba
from abba._corrections.metal import without_metal
from simulations.clean_scans import CleanScan
from simulations.defects import with_depth
from simulations.solids import box, disc
from simulations.tube_scans import Part, Tube

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read the findings
FAN = Part(screws="steel", rows=1, columns=160, views=300)
CONE = Part(screws="steel", screw_heights=(0.02, 0.3), columns=96, rows=40, views=150)
QUICK = {"method": "fbp"}


@pytest.fixture(scope="module")
def cone(tmp_path_factory):
    return CONE.load(CONE.save(tmp_path_factory.mktemp("metal") / "a.npz", Tube(), 0.01))


def regions_of(result):
    (found,) = (each for each in result.findings if each.code == "near-metal")
    return [tuple(slice(*ends) for ends in region) for region in found.values["regions"]]


@pytest.mark.parametrize("options", [{}, {"hardening": "fit"}])
@pytest.mark.slow
def test_the_false_void_between_two_screws_goes_and_they_keep_their_shape(tmp_path, options):
    ideal = abba.reconstruct(FAN.load(FAN.save(tmp_path / "a.npz", Tube(is_one_energy=True))))
    path = FAN.save(tmp_path / "b.npz", Tube(), 0.01)
    plain = FAN.measure(abba.reconstruct(FAN.load(path, metal=None, hardening=None)).x)
    result = abba.reconstruct(scan := FAN.load(path, **options))
    found = FAN.measure(result.x)
    assert (plain.voids > 50, found.voids) == (True, 0)
    assert found.pores == pytest.approx(FAN.measure(ideal.x).pores, rel=0.1)
    assert abs(found.wall) < 0.25 and found.spread < plain.spread / 3
    assert found.spread < FAN.measure(abba.reconstruct(scan, denoise=None).x).spread
    screws = [x > np.percentile(x, 99.7) / 2 for x in (result.x, ideal.x)]
    assert np.sum(screws[0] != screws[1]) < 0.08 * screws[1].sum()
    (region,) = regions_of(result)
    assert screws[0][region].sum() == screws[0].sum() > screws[0][region].size / 30


def test_the_regions_near_metal_follow_a_right_handed_image(tmp_path):
    scan = FAN.load(FAN.save(tmp_path / "a.npz", Tube(), 0.01))
    plain, turned = (abba.reconstruct(scan, right_handed=each, **QUICK) for each in (False, True))
    (region,), (mirrored,) = map(regions_of, (plain, turned))
    assert region != mirrored
    assert abba.rre(turned.x[mirrored], plain.x[region][::-1]) < 1e-4


def test_starved_rays_count_for_less(tmp_path):
    part = replace(FAN, screws="copper")
    scan = part.load(part.save(tmp_path / "a.npz", Tube(80), photons=5000))
    assert scan.corrections["metal"].values["bridged"]
    found = part.measure(abba.reconstruct(scan).x)
    plain = part.measure(abba.reconstruct(scan.replace(hardening=None)).x)
    assert found.spread < plain.spread / 2 and found.voids < plain.voids / 4


def test_a_starved_ray_is_bridged_and_a_sound_one_kept():
    shadow = np.r_[np.zeros(8), np.full(9, 4.0), np.zeros(8)][None]
    truth = np.linspace(1, 2, 25) + shadow
    measured = np.where(shadow > 0, 9.0, truth)
    corrected = without_metal(measured, shadow, 3.0, (0, 0, 0, 1))
    np.testing.assert_array_equal(corrected[shadow == 0], truth[shadow == 0])
    sound = without_metal(truth, shadow, 20.0, (0, 0, 0, 1))
    np.testing.assert_allclose(sound, truth)
    assert abs(corrected - truth).max() < abs(measured - truth).max() / 2


def test_a_true_crack_between_dense_pins_stays(tmp_path):
    pins = [disc(x, 0.15, 0.06, 8) for x in (-0.3, 0.3)]
    solids = [disc(0.03, 0, 0.7, 1), *pins, box(0, 0.15, 0.22, 0.03, -0.6)]
    scan = with_depth(CleanScan(solids, 360, source=500), 3).load(tmp_path)
    assert "dense parts" in scan.steps["metal"]
    assert not scan.corrections and not scan.findings


def test_a_cone_is_corrected_and_the_warning_covers_what_is_left(cone):
    result = abba.reconstruct(cone)
    plain = CONE.measure(abba.reconstruct(cone.replace(hardening=None)).x)
    found = CONE.measure(result.x)
    assert abs(found.wall) < 0.25 < plain.wall and found.voids < plain.voids
    level, beyond = np.median(result.x[20, 30:66, 30:66]), result.x.copy()
    for region in regions_of(result):
        beyond[region] = level
    assert beyond.max() < 2 * level < result.x.max() / 3
    assert CONE.measure(beyond).voids == 0


@pytest.mark.slow
def test_a_row_is_the_same_whichever_are_read_with_it(cone):
    for rows in ("22:27", "3::7"):
        some = cone.replace(rows=rows)
        chosen = cone.sinogram[:, some._rows.start : some._rows.stop : some._rows.step]
        np.testing.assert_allclose(some.sinogram, chosen, atol=2e-3)
    assert abs(cone.replace(metal=None).sinogram - cone.sinogram).max() > 1


def test_a_run_in_slabs_is_resumed_and_replayed(cone, tmp_path):
    whole, stop = abba.reconstruct(cone, **QUICK).x, threading.Event()

    def cancel_soon(progress):
        if progress.stage == "reconstructing" and progress.done:
            stop.set()

    output, options = tmp_path / "a.npy", QUICK | {"slab_rows": 10}
    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file(cone, output, **options, progress=cancel_soon, cancel=stop)
    report = abba.reconstruct_file(cone.path, output, **options, **cone.options, resume=True)
    assert abba.rre(np.load(output), whole) < 1e-3
    assert len(json.dumps(report["record"])) < 40_000
    abba.replay(tmp_path / "a.json", tmp_path / "b.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), np.load(output))


def test_a_stack_of_fans_has_its_metal_in_its_own_rows(tmp_path):
    frames = [np.load(p.save(tmp_path / "a.npz", Tube())) for p in (replace(FAN, screws=None),)]
    frames = [dict(frames[0]), dict(np.load(FAN.save(tmp_path / "b.npz", Tube())))]
    rows = {
        name: np.concatenate([frames[k][name] for k in (0, 0, 0, 1, 1, 0)], axis=1)
        for name in ("projections", "flats")
    }
    np.savez(tmp_path / "c.npz", **rows, angles=FAN.degrees)
    result = abba.reconstruct(FAN.load(tmp_path / "c.npz", beam="fan", rows="1:"), **QUICK)
    assert [region[0] for region in regions_of(result)] == [slice(2, 4)]
    assert FAN.measure(result.x[2]).voids == 0
    assert replace(FAN, screws=None).measure(result.x[0]).spread < 0.05


def test_check_shows_the_slice_with_the_metal(cone):
    section = abba.frontend.section(cone)
    assert 22 <= section.row <= 33
    before, after = (section.quick_image(corrected=c, **QUICK).x for c in (False, True))
    assert after.max() > 1.5 * before.max()
