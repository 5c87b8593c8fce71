"""Reading scans: every format, the flags, and files that are broken."""

import pickle

import h5py
import hdf5plugin
import numpy as np
import pytest
import tifffile
from scipy import io

import abba
import scan_files as files
from abba._phantoms import integrate
from problems import LOPSIDED, lopsided, measured, views
from scan_files import ATTENUATION, COUNTS, DARK, DEGREES, FLAT, saved

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the tests read scan.warnings
NAMED = {"projections": COUNTS, "flats": FLAT, "dark": DARK, "theta": DEGREES}
GIVEN = {"arc": 180, "flats": FLAT, "darks": 100}


def page_by_page(path, frames):
    for frame in frames:
        tifffile.imwrite(path, frame, append=True)


WRITERS = {
    "exchange": lambda p: (files.exchange(p / "a.h5"), {}),
    "exchange, big-endian, gzip": lambda p: (
        files.exchange(p / "a.h5", ">i4", compression="gzip"),
        {},
    ),
    "exchange, sinogram order, bitshuffle": lambda p: (
        files.exchange(p / "a", order=(1, 0, 2), **hdf5plugin.Bitshuffle()),
        {},
    ),
    "nxtomo": lambda p: (files.nxtomo(p / "a.nxs"), {}),
    "nxtomo, virtual": lambda p: (files.nxtomo(p / "a.nx", virtual=True), {}),
    "folder": lambda p: (files.folder(p / "scan [1]"), {}),
    "folder, big-endian, lzw": lambda p: (
        files.folder(p / "f", byteorder=">", compression="lzw"),
        {},
    ),
    "stack": lambda p: (saved(p / "a.tif", tifffile.imwrite, COUNTS, byteorder=">"), GIVEN),
    "stack, imagej": lambda p: (saved(p / "a.tif", tifffile.imwrite, COUNTS, imagej=True), GIVEN),
    "stack, deflate": lambda p: (
        saved(p / "a.tif", tifffile.imwrite, COUNTS, compression="zlib", bigtiff=True),
        GIVEN,
    ),
    "stack, appended": lambda p: (saved(p / "a.tif", page_by_page, COUNTS), GIVEN),
    "npy": lambda p: (saved(p / "a.npy", np.save, ATTENUATION), {"angles": DEGREES}),
    "npy, fortran": lambda p: (
        saved(p / "a.npy", np.save, np.asfortranarray(COUNTS.astype(">u4"))),
        GIVEN,
    ),
    "npy, other axes": lambda p: (
        saved(p / "a.npy", np.save, COUNTS.transpose(2, 0, 1)),
        GIVEN | {"axes": "columns,angles,rows"},
    ),
    "npy, rows first": lambda p: (
        saved(p / "a.npy", np.save, ATTENUATION.swapaxes(0, 1)),
        {"angles": DEGREES},
    ),
    "npz": lambda p: (saved(p / "a.npz", np.savez_compressed, **NAMED), {}),
    "npz, chosen": lambda p: (
        saved(p / "a.npz", np.savez, a=COUNTS, b=COUNTS[::-1], w=FLAT, t=DEGREES),
        {"dataset": "a", "flats": "w", "darks": DARK, "angles": "t"},
    ),
    "mat": lambda p: (saved(p / "a.mat", io.savemat, NAMED, do_compression=True), {}),
    "mat 7.3": lambda p: (files.matlab_73(p / "a.mat", NAMED), {}),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_every_format_gives_the_same_scan(tmp_path, write):
    path, options = write(tmp_path)
    scan = pickle.loads(pickle.dumps(abba.load_scan(path, **options)))
    np.testing.assert_allclose(scan.sinogram, ATTENUATION, atol=5e-4)
    np.testing.assert_allclose(
        np.exp(1j * scan.angles), np.exp(1j * files.GEOMETRY.angles), atol=1e-9
    )
    assert scan.center == pytest.approx(29.2, abs=0.2)
    np.testing.assert_array_equal(
        abba.load_scan(path, rows="1:4:2", **options).sinogram, scan.sinogram[:, 1:4:2]
    )


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
@pytest.mark.parametrize("kept", [0, 0.001, 0.3, 0.7])
def test_a_truncated_file_is_named(tmp_path, write, kept, capfd):
    path, options = write(tmp_path)
    victim = path / "dark_chocolate_7.tif" if path.is_dir() else path
    victim.write_bytes(victim.read_bytes()[: int(kept * victim.stat().st_size)])
    with pytest.raises(ValueError, match=victim.name):
        abba.load_scan(path, **options)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("virtual", [False, True])
def test_a_missing_linked_file_is_named(tmp_path, virtual):
    path = files.nxtomo(tmp_path / "a.nxs", virtual)
    assert abba.load_scan(path).geometry.pixel_size == pytest.approx(0.002)
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(FileNotFoundError, match=r"frames\.h5"):
        abba.load_scan(path)


def test_a_folder_stands_for_its_one_scan(tmp_path):
    path = files.nxtomo(tmp_path / "a.nxs", False)  # with frames.h5 beside it
    (tmp_path / "._a.nxs").write_bytes(b"left by macOS")
    assert abba.load_scan(tmp_path).path == path
    (tmp_path / "b.nxs").write_bytes(path.read_bytes())
    with pytest.raises(ValueError, match=r"name one of them: a\.nxs, b\.nxs"):
        abba.load_scan(tmp_path)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (tmp_path / "sprung", "w")

    for name, save in (("a.npy", np.save), ("a.npz", np.savez)):
        with pytest.raises(ValueError, match="pickled"):
            abba.load_scan(saved(tmp_path / name, save, np.array([[Trap()] * 2] * 2)), arc=180)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(
    ("shape", "error"),
    [
        ((10, 10**5, 10**5), ValueError),
        ((10**7, 8, 8), ValueError),
        ((10**6, 8, 60000), MemoryError),
    ],
)
def test_absurd_sizes_are_refused_from_the_header(tmp_path, shape, error):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("exchange/data", shape, "u2", chunks=(1, 8, 8))
    with pytest.raises(error, match=r"beyond the limit|is available"):
        abba.load_scan(tmp_path / "a.h5")


@pytest.mark.parametrize("version", [5, 7.3])
@pytest.mark.parametrize("rows", [None, 20])
def test_heltomo_structs(tmp_path, version, rows):
    options = {"detector_spacing": 0.2, "source_origin": 40.0, "origin_detector": 20.0}
    geometry = (
        abba.ConeBeam(views(60, 360), (rows, 48), **options)
        if rows
        else abba.FanBeam(views(60, 360), 48, **options)
    )
    truth, data = lopsided(geometry)
    scan = abba.load_scan(
        files.heltomo(
            tmp_path / "a.mat", geometry, data.transpose(2, 0, 1) if rows else data, version
        )
    )
    assert scan.unit == "mm"
    assert abba.rre(abba.reconstruct(scan).x, truth) < 0.2


def test_some_rows_of_a_cone_give_those_slices(tmp_path):
    geometry = abba.ConeBeam(views(60, 360), (32, 40), source_origin=400.0)
    truth, data = lopsided(geometry)
    scan = abba.load_scan(
        saved(tmp_path / "a.npy", np.save, data), arc=360, source_origin=400, rows="18:26"
    )
    assert abba.rre(abba.reconstruct(scan).x, truth[18:26]) < 0.2


class TestOneSinogram:
    """Mistakes and awkward scans, each of which must give the right image."""

    def error(self, tmp_path, data, truth=files.TRUTH * 0.03, **options):
        scan = abba.load_scan(saved(tmp_path / "a.tif", tifffile.imwrite, data), **options)
        self.said = " ".join(scan.warnings)
        return abba.rre(abba.reconstruct(scan).x, truth)

    @pytest.mark.parametrize("options", [{"arc": 180}, {"angles": DEGREES}])
    def test_stored_as_detectors_by_angles(self, tmp_path, options):
        assert self.error(tmp_path, ATTENUATION[:, 1].T, **options) < 0.12
        assert "--axes" in self.said

    @pytest.mark.parametrize("level", [1.0, 0.3, 5e4])
    def test_intensities_without_a_flat(self, tmp_path, level):
        assert self.error(tmp_path, level * np.exp(-ATTENUATION[:, 1]), arc=180) < 0.12

    def test_zeros_nan_and_a_dead_column(self, tmp_path):
        data = np.exp(-ATTENUATION[:, 1])
        data[3, 20], data[9, 30:33], data[:, 25], data[17] = np.nan, 0, 0, 0
        assert self.error(tmp_path, data, arc=180) < 0.12

    def test_reversed_rotation(self, tmp_path):
        data = lopsided(files.GEOMETRY.replace(angles=-files.GEOMETRY.angles))[1]
        assert self.error(tmp_path, data, files.TRUTH, arc=180, reverse=True) < 0.12

    def test_binning_keeps_the_values_and_the_position(self, tmp_path):
        truth = files.TRUTH.reshape(28, 2, 28, 2).mean(axis=(1, 3)) * 0.03 / 0.5
        assert (
            self.error(
                tmp_path, ATTENUATION[:, 1], truth, arc=180, bin=2, center=29.2, pixel_size=0.5
            )
            < 0.1
        )

    @pytest.mark.parametrize("fan", [{}, {"source_origin": 200.0}])
    def test_a_full_turn_with_the_axis_near_the_edge(self, tmp_path, fan):
        geometry = (abba.FanBeam if fan else abba.ParallelBeam)(
            views(180, 360), 56, 98, center=6.75, **fan
        )
        assert (
            self.error(
                tmp_path, integrate(LOPSIDED, geometry), lopsided(geometry)[0], arc=360, **fan
            )
            < 0.1
        )

    def test_a_full_turn_declared_as_a_half(self, tmp_path):
        self.error(tmp_path, lopsided(files.GEOMETRY.replace(angles=views(90, 360)))[1], arc=180)
        assert "looks like 360°" in self.said

    def test_one_view(self, tmp_path):
        assert self.error(tmp_path, ATTENUATION[:1, 1], arc=180) < 1
        assert "one view" in self.said


@pytest.mark.parametrize(("values", "claim"), [(DEGREES, "rad"), (np.deg2rad(DEGREES), "degrees")])
def test_a_wrong_unit_in_the_file_is_corrected(tmp_path, values, claim):
    with h5py.File(files.exchange(tmp_path / "a.h5"), "r+") as file:
        file["exchange/theta"][:] = values
        file["exchange/theta"].attrs["units"] = claim
    scan = abba.load_scan(tmp_path / "a.h5")
    np.testing.assert_allclose(scan.angles, files.GEOMETRY.angles)
    assert "looks like" in scan.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no angles; pass --arc"),
        ({"angles": DEGREES[1:]}, "44 angles but the scan has 45 views"),
        ({"angles": DEGREES, "arc": 180}, "only one"),
        ({"arc": 180, "rows": 5}, "rows 0 to 4"),
        ({"arc": 180, "rows": "a-b"}, "such as 70"),
        ({"arc": 180, "center": 500}, "columns 0 to 55"),
        ({"arc": 180, "axes": "angles,angles"}, "--axes"),
        ({"arc": 180, "flats": FLAT[:, 1:]}, "flats have shape"),
        ({"arc": 180, "flats": DARK, "darks": FLAT}, "swapped"),
        ({"arc": 180, "beam": "fan"}, "--source-origin"),
        ({"arc": 180, "bin": 100}, "bin is 100"),
    ],
)
def test_bad_options_are_named(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        abba.load_scan(saved(tmp_path / "a.npy", np.save, COUNTS), **options)


class TestMeasured:
    @pytest.mark.parametrize(
        ("name", "rows", "center", "residual"),
        [
            ("tooth/tooth.h5", None, 295.8, 0.02),
            ("pin", 70, 85.8, 0.04),
            ("gel/data_72.nxs", None, 140.3, 0.02),
        ],
    )
    def test_the_centre_is_found_and_the_image_fits(self, name, rows, center, residual):
        scan = abba.load_scan(measured(name), rows=rows)
        assert [f.code for f in scan.findings] == ["cupping-unconfirmed"] * ("gel" in name)
        assert scan.center == pytest.approx(center, abs=0.5)
        assert np.max(abba.reconstruct(scan).relative_residual) < residual

    def test_the_limited_angle_scan_shows_acrylic(self):
        scan = abba.load_scan(measured("htc/htc2022_ta_sparse_example.mat"), bin=4)
        assert "cannot determine its rotation centre" in scan.warnings[0]
        assert scan.geometry.detector_spacing == pytest.approx(0.8)
        image = abba.reconstruct(scan, prior="tv", nonneg=True).x
        assert 0.025 < np.percentile(image[35:105, 35:105], 75) < 0.045  # per mm

    def test_the_beamline_file_is_read(self):
        scan = abba.load_scan(measured("diad/k11-18014.nxs"))
        assert scan.shape == (3001, 22, 26)
        assert np.rad2deg(scan.angles[[0, -1]]) == pytest.approx([90, 270], abs=0.01)
        assert "100 flats and 100 darks" in scan.steps["flat"]

    def test_the_missing_file_is_named(self):
        with pytest.raises(FileNotFoundError, match=r"pco1-24888\.hdf"):
            abba.load_scan(measured("missing-link/24888.nxs"))
