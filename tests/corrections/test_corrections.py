"""Imperfect scans: each defect is corrected or named, and a clean scan is left alone."""

import json
import warnings

import h5py
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import ndimage

import abba
from abba._cli.checkup import check
from abba._phantoms import draw, integrate
from problems import LOPSIDED, measured, views

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read scan.warnings
N, PHOTONS, CENTER = 128, 2e4, 66.4
_GRAINS = np.random.default_rng(5).uniform(-0.35, 0.35, (14, 2))
GRAINY = np.vstack([LOPSIDED, [[0.7, 0.05, 0.04, 0.6, x, y, 0, 0] for x, y in _GRAINS]])
WIDE = np.vstack([[[0.4, 1.5, 1.3, 9, 0.1, 0, 0, 10]], GRAINY])
TUBE = np.vstack(
    [GRAINY, [[d, r, r, 9, 0, 0, 0, 0] for d, r in ((3, 0.2), (-3, 0.18), (9, 0.015))]]
)


class Case:
    def __init__(self, folder, table=GRAINY, count=200, arc=180, angles=None, source=None):
        self.folder, self.options = folder, {"arc": arc}
        angles = views(count, arc) if angles is None else np.deg2rad(angles)
        geometry = abba.ParallelBeam(angles, N, center=CENTER)
        if source:
            geometry = abba.FanBeam(angles, N, center=CENTER, source_origin=source)
        b = integrate(table, geometry)
        self.b, self.truth = 1.5 * b / b.max(), 1.5 * draw(table, (N, N), 3) / b.max()
        self.random = np.random.default_rng(1)

    def counts(self, beam=1.0, b=None):
        light = PHOTONS * beam * np.exp(-(self.b if b is None else b))
        return np.random.default_rng(0).poisson(light).astype("f4")

    def load(self, counts, flats=PHOTONS, **options):
        np.save(path := self.folder / "a.npy", counts)
        return abba.load_scan(path, flats=flats, **self.options | options)

    def error(self, counts, **options):
        self.scan = self.load(counts, **options)
        inside = np.hypot(*np.indices((N, N)) - N / 2) < 0.45 * N
        return abba.rre(abba.reconstruct(self.scan, denoise=None).x * inside, self.truth * inside)


def frames(case, counts):
    counts[[0, 57, 58, 199]] = case.random.poisson([[PHOTONS], [3], [3], [PHOTONS]], (4, N))
    counts[120] = counts[30]
    return counts


def scaled(factors):
    return lambda case, counts: counts * factors(case.random, np.arange(len(counts))[:, None])


def hits(case, counts):
    places = case.random.random(counts.shape) < 2e-3
    return counts + 4e4 * (places | np.roll(places, 1, axis=1) & (np.arange(N) % 2 == 0))


def columns(case, counts):
    counts[:, 40] *= 0.4
    counts[:, 81:83] *= 1.3
    counts[:, 50] = 9000 + case.random.normal(0, 2, len(counts))
    counts[:, 100] *= case.random.uniform(0.7, 1.3, len(counts))
    return counts


def band(case, counts):
    counts[:, 84:95] *= 0.9
    return counts


def partial(case, counts):
    counts[30:110, 45] *= 0.7
    return counts


DEFECTS = {
    "frames": (frames, "views", "0,199 (no object); 120 (another angle)"),
    "flicker": (scaled(lambda r, v: 1 + 0.08 * r.standard_normal(v.shape)), "beam", "levelled"),
    "fade": (scaled(lambda r, v: 1 - 0.3 * v / 200), "beam", "levelled"),
    "refill": (scaled(lambda r, v: 1 - 0.25 * (v % 130) / 130), "beam", "levelled"),
    "hits": (hits, "hits", "replaced"),
    "columns": (columns, "rings", "removed"),
    "band": (band, "rings", "removed 1 stripe in"),
    "partial": (partial, "rings", "removed 1 stripe in"),
}


@pytest.mark.parametrize("table", [GRAINY, WIDE], ids=["fits", "wide"])
@pytest.mark.parametrize("name", [*DEFECTS, "together"])
@pytest.mark.slow
def test_a_defect_is_corrected_and_reported(tmp_path, table, name):
    case = Case(tmp_path, table)
    counts = case.counts()
    clean = case.error(counts)
    names = ["columns", "flicker", "hits", "frames"] if name == "together" else [name]
    for each in names:
        counts = DEFECTS[each][0](case, counts)
    assert case.error(counts) < 1.2 * clean
    assert case.scan.center == pytest.approx(CENTER, abs=0.3)
    for _, step, words in map(DEFECTS.get, names):
        assert words in case.scan.steps[step]


@pytest.mark.parametrize("spread", [0.01, 0.03])
@pytest.mark.parametrize("table", [GRAINY, TUBE], ids=["grains", "tube"])
@pytest.mark.slow
def test_gain_errors_are_removed_and_a_tube_on_the_axis_is_not(tmp_path, spread, table):
    case = Case(tmp_path, table)
    gains = 1 + spread * case.random.standard_normal(N)
    assert case.error(case.counts() * gains) < 1.5 * case.error(case.counts(), correct=False)


@pytest.mark.parametrize("table", [GRAINY, TUBE, WIDE], ids=["grains", "tube", "wide"])
@pytest.mark.parametrize(
    "scan",
    [{}, {"count": 40}, {"arc": 360}, {"arc": 360, "source": 300.0}, {"arc": 220, "source": 300.0}],
    ids=str,
)
@pytest.mark.slow
def test_a_clean_scan_is_left_alone(tmp_path, table, scan):
    case = Case(tmp_path, table, **scan)
    lengths = {"source_origin": 300, "pixel_size": 1} if "source" in scan else {}
    corrected, plain = (case.load(case.counts(), correct=flag, **lengths) for flag in (True, False))
    assert corrected.warnings == ()
    np.testing.assert_array_equal(corrected.sinogram, plain.sinogram)


def test_each_correction_can_be_forbidden_or_forced(tmp_path):
    case = Case(tmp_path)
    counts = case.counts()
    for name in ("columns", "flicker", "hits", "frames"):
        counts = DEFECTS[name][0](case, counts)
    off = dict.fromkeys(("level_beam", "remove_hits", "remove_rings"), False)
    scan = case.load(counts, skip_views=None, center=CENTER, **off)
    np.testing.assert_allclose(scan.sinogram[:50], -np.log(counts[:50] / PHOTONS), atol=1e-5)
    assert abba.load_scan(scan.path, **scan.options).steps == scan.steps
    forced = case.load(case.counts(), correct=False, skip_views="3,-2:", level_beam=True)
    assert (forced.shape[0], forced.steps["beam"][:8]) == (197, "levelled")


def test_flats_from_before_and_after_are_interpolated(tmp_path):
    case = Case(tmp_path)
    after = 1 + 0.15 * np.sin(np.arange(N) / 9)
    counts = case.counts(1 + np.linspace(0, 1, 200)[:, None] * (after - 1))
    flats = PHOTONS * np.array([np.ones(N)] * 3 + [after] * 3)
    assert case.error(counts, flats=flats) < 1.05 * case.error(case.counts())
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["entry/data/data"] = np.vstack([flats[:1], counts, flats[3:]])[:, None]
        file["entry/data/image_key"] = [1] + [0] * 200 + [1] * 3
    scan = abba.load_scan(tmp_path / "a.nxs", arc=180)
    assert "interpolated between 2" in scan.steps["flat"]
    assert abba.rre(scan.sinogram, case.b) < 0.02


@pytest.mark.parametrize("cone", [False, True])
@pytest.mark.slow
def test_a_rolled_axis_is_measured_and_slabs_do_not_matter(tmp_path, cone):
    rows, lengths = 40, {"source_origin": 400.0} if cone else {}
    geometry = abba.ConeBeam(
        views(90, 360),
        (rows + 16, 80),
        (rows, 64, 64),
        source_origin=lengths.get("source_origin", 1e7),
    )
    table = GRAINY.copy()
    table[0, 3] = 9
    upright = integrate(table, geometry) / 40
    rolled = ndimage.rotate(upright, 2.5, (1, 2), reshape=False)
    errors = []
    for data in (upright, rolled):
        np.save(tmp_path / "a.npy", data[:, 8:-8, 8:-8])
        scan = abba.load_scan(tmp_path / "a.npy", arc=360, pixel_size=1, **lengths)
        image = abba.reconstruct(scan).x
        errors.append(abba.rre(image[3:-3], draw(table, (rows, 64, 64), 2)[3:-3] / 40))
    assert abs(float(scan.steps["roll"].partition("°")[0])) == pytest.approx(2.5, abs=0.25)
    assert errors[1] < 1.2 * errors[0]
    if not cone:
        assert abba.rre(abba.reconstruct(scan, slab_rows=3).x, image) < 1e-4


def test_hardening_is_undone_on_request(tmp_path):
    case = Case(tmp_path, LOPSIDED[[0, 2]] * [[1] * 8, [2] + [1] * 7])
    hard = case.counts(b=-np.log(np.exp(-0.4 * case.b) / 2 + np.exp(-1.6 * case.b) / 2))
    body = ndimage.binary_erosion(case.truth > 0.99 * case.truth.max(), iterations=3)

    def cupping(**options):
        image = ndimage.gaussian_filter(abba.reconstruct(case.load(hard, **options)).x, 1)
        return image[body].std() / image[body].mean()

    assert cupping(hardening="fit") < cupping() / 3
    assert case.error(hard, hardening="fit") < case.error(hard) / 1.5
    assert case.error(case.counts(b=np.sqrt(1 + case.b) * 2 - 2), hardening=[1, 0.25]) < 0.08


def test_rays_without_photons_are_not_dead_pixels(tmp_path):
    case = Case(tmp_path)
    counts = case.counts(b=8 * case.b)
    counts[5, 3] = 0
    scan = case.load(counts)
    assert "no photon" in scan.warnings[0]
    starved = (counts == 0) & (case.b > 0.5)
    np.testing.assert_allclose(scan.sinogram[starved], np.log(2 * PHOTONS), atol=0.1)
    assert abs(scan.sinogram[5, 3]) < 0.05


def test_saturation_is_named_with_its_share(tmp_path):
    case = Case(tmp_path)
    counts = np.minimum(case.counts(), 16383)
    assert (
        f"saturated: {np.mean(counts == 16383):.0%}" in case.load(counts, flats=16383).warnings[0]
    )


def number_after(flag, text):
    return float(text.partition(flag)[2].split()[0].strip("),"))


@pytest.mark.parametrize(
    ("angles", "source", "arc", "fits"),
    [
        (np.arange(200) * 0.95, None, 180, 190),
        (np.arange(200) * 0.8, None, 180, 160),
        (np.linspace(0, 180, 61), None, 180, 183),
        (np.linspace(0, 360, 121), 300.0, 360, 363),
        (np.arange(200) * 1.9, 300.0, 360, 380),
        (np.arange(200) * 1.7, None, 360, 340),
        (np.arange(200) * 1.2, 300.0, 220, 240),
    ],
)
@pytest.mark.slow
def test_a_wrong_arc_is_named_with_the_one_that_fits(tmp_path, angles, source, arc, fits):
    case = Case(tmp_path, angles=angles, source=source, arc=arc)
    scan = case.load(
        case.counts(), **({"source_origin": source, "pixel_size": 1} if source else {})
    )
    assert number_after("--arc", scan.warnings[-1]) == pytest.approx(fits, abs=1 + 3 * (fits < 180))
    assert np.rad2deg(scan.angles[1]) == pytest.approx(arc / len(angles))


@pytest.mark.slow
def test_a_wrong_order_or_beam_is_named(tmp_path):
    case = Case(tmp_path, angles=(np.arange(180.0)).reshape(-1, 3).T.ravel())
    assert "--sweeps 3" in case.load(case.counts()).warnings[-1]
    assert case.error(case.counts(), sweeps=3) < 0.1
    case = Case(tmp_path, angles=np.r_[np.arange(180.0), 180, 90, 0])
    assert case.error(case.counts()) < 0.1
    assert "180,181,182 (another angle)" in case.scan.warnings[0]
    case = Case(tmp_path, angles=-np.arange(220.0), arc=220, source=250.0)
    assert "--reverse" in case.load(case.counts(), source_origin=250, pixel_size=1).warnings[-1]
    case = Case(tmp_path, arc=360, source=250.0)
    for stated in ({}, {"source_origin": 600, "pixel_size": 1}):
        said = case.load(case.counts(), **stated).warnings[-1]
        assert number_after("--source-origin", said) == pytest.approx(250, rel=0.1)


@pytest.mark.slow
def test_the_report_counts_what_all_rows_had(run, tmp_path):
    case = Case(tmp_path)
    counts = np.stack([case.counts()] * 20, axis=1)
    counts[:, 0, 40] /= 2  # a row that is not in the sample
    counts[70, 2, 5] *= 3
    np.save("a.npy", counts)
    flags = ("reconstruct", "a.npy", "--arc", 180, "--flats", PHOTONS, "--json")
    assert json.loads(run(*flags, "-o", "a.h5"))["corrected"] == {"stripes": 1, "hits": 1}
    report = json.loads(run(*flags, "-o", "b.h5", "--no-remove-rings", "--skip-views", "none"))
    assert (report["corrected"], report["steps"]["rings"]) == ({"hits": 1}, "left alone")


@pytest.mark.parametrize("name", ["tooth", "pin", "gel"])
def test_the_measured_scans_raise_no_alarm(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        scan = abba.load_scan(measured(name))
    assert [finding.code for finding in scan.findings] == ["cupping-unconfirmed"] * (name == "gel")


@pytest.mark.slow
def test_check_gives_the_findings_and_the_cost(run, tmp_path):
    case = Case(tmp_path)
    np.save("a.npy", np.stack([frames(case, band(case, case.counts()))] * 3, axis=1))
    flags = ("a.npy", "--arc", 180, "--flats", PHOTONS)
    facts = json.loads(run("check", *flags, "--json"))
    assert [found["flag"] for found in facts["findings"]] == [
        "--skip-views none",
        "--no-remove-rings",
    ]
    assert (facts["shape"], facts["seconds"] < 60, facts["memory"] > 4 * N * N) == (
        [3, N, N],
        True,
        True,
    )
    assert pyplot.imread("abba-check.png").std() > 0.1
    assert "--force" in run("check", *flags, "-o", "abba-check.png", status=1)
    assert "nothing needs" in run(
        "check", *flags, "--no-correct", "--bin", 2, "--source-origin", 900
    )


@pytest.mark.parametrize("options", [{}, {"prior": "tv"}, {"method": "fbp"}], ids=str)
@pytest.mark.slow
def test_check_shows_only_what_the_corrections_took_out(options):
    scan = abba.load_scan(measured("tooth"))
    page = check(scan, **options)
    edges = ndimage.laplace(ndimage.gaussian_filter(page.after, 1))
    assert abs(np.corrcoef((page.before - page.after).ravel(), edges.ravel())[0, 1]) < 0.1


@pytest.mark.parametrize(
    ("options", "words"),
    [({"arc": 110}, "cover only 110°"), ({"table": WIDE}, "views were padded")],
    ids=["limited", "wide"],
)
def test_check_foresees_the_warnings_of_the_run(tmp_path, options, words):
    case = Case(tmp_path, count=90, **options)
    scan = case.load(case.counts(), center=CENTER)
    foreseen = check(scan).facts["warnings"]
    assert foreseen == list(abba.reconstruct(scan).warnings)
    assert words in foreseen[-1]
