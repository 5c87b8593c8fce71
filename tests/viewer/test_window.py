"""The viewer, worked by its widgets in a real window."""

import json
import shlex
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import tifffile

import abba
import scan_files as files
from abba._formats.stored import Frames
from problems import lopsided, views
from simulations import spheres
from systems import not_on_windows

pytestmark = [pytest.mark.window, pytest.mark.filterwarnings("ignore::UserWarning")]
SCALE = {"pixel_size": 0.25, "unit": "um"}


@pytest.fixture
def tall(user):
    user.open(path := files.tall(Path("tall.npz"), 12), **SCALE)
    return abba.load_scan(path, **SCALE)


@pytest.fixture
def save(user, monkeypatch):
    def saved(name):
        chosen = lambda *_, **__: (str(Path(name).absolute()), "")  # noqa: E731
        monkeypatch.setattr("abba._viewer.panel.QFileDialog.getSaveFileName", chosen)
        user.click(user.panel.save)

    return saved


def copied(user):
    from qtpy.QtWidgets import QApplication

    user.click(user.panel.copy)
    assert user.panel.message.value.startswith("Copied")
    return shlex.split(QApplication.clipboard().text())[1:]


def test_a_scan_opens_with_what_was_decided_and_at_its_scale(user, tall):
    panel, expected = user.panel, abba.preview(tall, 6)
    assert [layer.name for layer in user.viewer.layers] == ["FBP", "abba", "what was removed"]
    np.testing.assert_array_equal(user.layer("abba").data, expected.x)
    np.testing.assert_array_equal(user.layer("what was removed").data, expected.removed)
    assert abba.rre(user.layer("FBP").data, abba.fbp(tall, window="hann")[6]) < 1e-5
    assert user.layer("FBP").contrast_limits == user.layer("abba").contrast_limits
    assert [*user.layer("abba").scale, str(user.layer("abba").units[1])] == [
        0.25,
        0.25,
        "micrometer",
    ]
    assert (panel.form.center.number.value, panel.form.center.auto.value) == (tall.center, True)
    assert tall.steps["center"] in panel.findings.toPlainText()
    assert (panel.index.max, panel.message.value) == (11, "")
    shown = user.viewer.screenshot(canvas_only=True, flash=False)[..., 0]
    assert ((shown > 60) & (shown < 230)).mean() > 0.03  # neither black nor a white disc


def test_the_saved_settings_and_the_command_give_the_previewed_slice(user, tall, save, run):
    panel, form = user.panel, user.panel.form
    np.savetxt("my angles.txt", files.DEGREES + 10)
    user.type(form.center.number, "28.75")
    user.type(form.roll.number, "0.4")
    user.choose(form.rings.choice, "on")
    user.choose(form.hardening.choice, "off")
    user.type(form.denoise.widget, "1.5")
    user.type(form.region.widget, "8:50,4:-6")
    user.type(form.flags, "--angles 'my angles.txt' --pixel-size 0.25 --right-handed")
    panel.index.value = 3
    user.wait()
    shown = user.layer("abba").data
    assert (panel.message.value, shown.shape) == ("", (46, 42))
    assert list(user.layer("abba").translate) == [1, 2]

    Path("elsewhere").mkdir()
    save("elsewhere/a.toml")
    run("reconstruct", "tall.npz", "--config", "elsewhere/a.toml", "-o", "a.npy")
    assert abba.rre(np.load("a.npy")[3], shown) < 1e-5
    asked = json.loads(Path("a.json").read_text())["scan_options"]
    assert (asked["center"], asked["roll"], asked["remove_rings"]) == (28.75, 0.4, True)
    user.type(panel.whole_run.output, "b c.npy")
    run(*copied(user))
    np.testing.assert_array_equal(np.load("b c.npy"), np.load("a.npy"))


def test_auto_gives_a_setting_back_to_abba(user, tall):
    first = user.layer("abba").data
    user.type(user.panel.form.center.number, "33")
    user.wait()
    assert abba.rre(user.layer("abba").data, first) > 0.2
    assert "opposite rays meet" in user.panel.findings.toPlainText()
    user.click(user.panel.form.center.auto)
    user.wait()
    np.testing.assert_array_equal(user.layer("abba").data, first)
    assert user.panel.form.center.number.value == tall.center


def test_a_drawn_support_is_used_saved_and_deleted(user, tall, save, run):
    panel, first = user.panel, user.layer("abba").data
    user.type(panel.form.region.widget, "4:,2:")
    user.wait()
    user.click(panel.draw)
    user.layer("support").add_rectangles([[(10, 14), (44, 50)]])
    user.wait()
    shown = user.layer("abba").data
    assert not shown[:7].any() and not shown[:, :9].any() and shown[9:41, 11:45].any()
    user.click(panel.copy)
    assert "save the settings first" in panel.message.value
    Path("a.support.png").write_bytes(b"somebody's")
    save("a.toml")
    user.type(panel.whole_run.output, "a.npy")
    run(*copied(user))
    assert abba.rre(np.load("a.npy")[6], shown) < 1e-4
    assert Path("a.support.png").read_bytes() == b"somebody's"

    user.choose(panel.view, "Sinogram")
    user.choose(panel.view, "Slice")
    assert "support" in panel.request().options
    user.viewer.layers.remove("support")
    user.wait()
    assert abba.rre(user.layer("abba").data, first[2:, 4:]) < 1e-5


def test_projections_are_read_one_at_a_time_and_the_sinogram_follows_the_slice(user, monkeypatch):
    user.open(files.exchange(Path("a.h5")), **SCALE)
    sizes, read = [], Frames.read
    monkeypatch.setattr(Frames, "read", lambda *a: sizes.append(a[0].shape[0]) or read(*a))
    user.choose(user.panel.view, "Projections")
    user.wait()
    (layer,) = user.viewer.layers
    assert layer.data.shape == files.COUNTS.shape and list(layer.scale) == [1, 0.25, 0.25]
    np.testing.assert_array_equal(layer.data[17], files.COUNTS[17])
    assert set(sizes) == {1} and len(sizes) < 10
    user.choose(user.panel.view, "Sinogram")
    user.panel.index.value = 4
    user.wait()
    for layer in user.viewer.layers:
        assert abba.rre(layer.data, files.ATTENUATION[:, 4]) < 0.01
    assert user.viewer.canvas.overlays.text.text == "row 4"


def test_a_sweep_of_the_centre_is_a_stack_from_which_a_value_is_taken(user, tall):
    sweep = user.panel.sweep
    user.type(sweep.first, "25")
    user.type(sweep.last, "33")
    user.click(sweep.start)
    user.wait()
    stack = user.layer("sweep").data
    assert abba.rre(stack[2], abba.preview(tall, 6, center=27, method="fbp").x) < 1e-3
    user.viewer.dims.set_current_step(0, 2)
    assert user.viewer.canvas.overlays.text.text == "--center 27"
    user.click(sweep.use)
    user.wait()
    assert user.panel.request().options["center"] == 27
    assert abba.rre(user.layer("FBP").data, stack[2]) < 1e-3


def test_a_sweep_leaves_nothing_behind_for_the_next(user, tall):
    sweep = user.panel.sweep
    sweep.count.value = 3
    for setting in ("centre", "denoising"):
        user.choose(sweep.setting, setting)
        user.click(sweep.start)
        user.wait()
    assert abba.rre(user.layer("sweep").data[2], abba.preview(tall, 6, denoise=2).x) < 1e-3


def test_a_sweep_of_delta_beta_finds_the_materials_own(user):
    ball, degrees, area = spheres.porous(2, 17, 1e-3), np.arange(72) * 2.5, 1.23984e-3 / 20 * 15e3
    path = spheres.save("a.npz", spheres.fresnel(ball, degrees, (48, 48), 150, area), degrees, 5e4)
    user.open(path, pixel_size=0.001, energy=20, propagation=15)
    assert "fringes" in user.panel.findings.toPlainText()
    user.type(user.panel.form.delta_beta.widget, "150")
    user.choose(user.panel.sweep.setting, "δ/β")
    user.panel.sweep.count.value = 3
    user.click(user.panel.sweep.start)
    user.wait()
    truth = spheres.volume(ball, (48, 48, 48))[24, ::-1] / 0.001
    assert np.argmin([abba.rre(x, truth) for x in user.layer("sweep").data]) == 1


def test_a_cone_shows_the_slice_of_its_volume(user):
    cone = abba.ConeBeam(views(40, 360), (12, 32), source_origin=100.0, origin_detector=50.0)
    np.save("cone.npy", lopsided(cone)[1])
    options = {"arc": 360, "source_origin": 100, "origin_detector": 50, "method": "fbp"}
    user.open("cone.npy", **options)
    abba.reconstruct_file("cone.npy", "v.npy", **options)
    assert abba.rre(user.layer("abba").data, np.load("v.npy")[6]) < 1e-5
    for view in ("Projections", "Sinogram"):
        user.choose(user.panel.view, view)
        user.wait()
        assert len(user.viewer.layers) and user.panel.message.value == ""


def test_a_long_scan_that_is_cut_into_frames_is_shown_without_fbp(user):
    geometry = abba.ParallelBeam(np.deg2rad(np.arange(60) * 111.25), 32, angle_unit="rad")
    np.savez("a.npz", projections=lopsided(geometry)[1], angles=np.rad2deg(geometry.angles))
    user.open("a.npz", frame_views=20, center=15.5)
    expected = abba.preview(abba.load_scan("a.npz", center=15.5), 1, frame_views=20)
    assert ([layer.name for layer in user.viewer.layers], user.panel.index.max) == (["abba"], 2)
    np.testing.assert_array_equal(user.layer("abba").data, expected.x)


def test_fbp_comes_first_and_a_newer_request_cancels_the_older(user, tall, monkeypatch):
    preview, began, cancelled = abba.preview, threading.Event(), []

    def stuck_at_31(scan, index, cancel, **settings):
        assert threading.current_thread() is not threading.main_thread()
        if scan.center == 31 and "method" not in settings:
            began.set()
            cancelled.append(cancel.wait(60))
            cancel = None  # it comes back with a slice that nobody wants
        return preview(scan, index, cancel=cancel, **settings)

    monkeypatch.setattr(abba, "preview", stuck_at_31)
    user.type(user.panel.form.center.number, "31")
    user.wait(lambda: began.is_set() and "This is FBP" in user.panel.message.value)
    assert abba.rre(user.layer("FBP").data, preview(tall, 6, center=31, method="fbp").x) < 1e-3
    assert not user.layer("abba").visible
    seen = []
    user.layer("abba").events.data.connect(lambda event: seen.append(event.value))
    user.type(user.panel.form.center.number, "29")
    user.wait()
    assert cancelled == [True] and user.layer("abba").visible
    (final,) = (x for x in seen if x.any())
    np.testing.assert_array_equal(final, preview(tall, 6, center=29).x)


def test_a_grey_scale_that_the_user_chose_is_kept(user, tall):
    user.panel.index.value = 0
    user.wait()
    faint = user.layer("abba").contrast_limits
    user.panel.index.value = 11
    user.wait()
    assert user.layer("abba").contrast_limits[1] > 1.5 * faint[1]
    user.layer("abba").contrast_limits = 0.01, 0.02
    user.panel.index.value = 5
    user.wait()
    assert user.layer("FBP").contrast_limits == user.layer("abba").contrast_limits == [0.01, 0.02]


def test_reconstruct_opens_the_volume_and_replaces_nothing_unasked(user, tall):
    run = user.panel.whole_run
    Path("v.tif").write_bytes(b"somebody's")
    user.type(run.output, "v.tif")
    questions = user.answer("Cancel")
    user.click(run.start)
    user.wait()
    assert "v.tif exists" in questions[0] and Path("v.tif").read_bytes() == b"somebody's"
    shown, told = user.layer("abba").data, []
    run.bar.changed.connect(told.append)
    user.answer("Replace")
    user.click(run.start)
    user.wait()
    (layer,) = user.viewer.layers
    np.testing.assert_array_equal(layer.data, tifffile.imread("v.tif"))
    assert abba.rre(np.asarray(layer.data[6]), shown) < 1e-5 and 12 in told
    assert layer.contrast_limits == json.loads(Path("v.json").read_text())["display_range"]
    user.type(run.output, "tall.npz")
    user.click(run.start)
    assert user.panel.message.value.startswith("Error") and run.start.enabled


def test_a_run_is_cancelled_and_resumed(user, tall, monkeypatch):
    run, reconstruct, halfway = user.panel.whole_run, abba.reconstruct_file, threading.Event()

    def waiting(*arguments, progress, cancel, **options):
        def told(state):
            if state.stage == "reconstructing" and state.done >= 8 and not options.get("resume"):
                halfway.set()
                cancel.wait(60)

        return reconstruct(*arguments, progress=told, cancel=cancel, **options)

    monkeypatch.setattr(abba, "reconstruct_file", waiting)
    user.type(user.panel.form.flags, "--slab-rows 2 --method fbp")
    user.type(run.output, "v.npy")
    user.click(run.start)
    user.wait(halfway.is_set)
    user.click(run.cancel)
    user.wait()
    assert user.panel.message.value.startswith("Cancelled") and not Path("v.npy").exists()
    user.answer("Resume")
    user.click(run.start)
    user.wait()
    assert json.loads(Path("v.json").read_text())["resumed_slabs"] > 0


@pytest.mark.parametrize(
    ("widget", "wrong", "cause"),
    [
        (lambda form: form.flags, "--bim 2", "--bim"),
        (lambda form: form.flags, "--rows 'open", "quotation"),
        (lambda form: form.flags, "--angles none.txt", "none.txt"),
        (lambda form: form.denoise.widget, "much", "much"),
        (lambda form: form.region.widget, "0:900,:", "0:56"),
        (lambda form: form.delta_beta.widget, "100", "--energy"),
    ],
)
def test_a_wrong_value_is_named_and_the_window_goes_on(user, tall, widget, wrong, cause):
    field, shown = widget(user.panel.form), user.layer("abba").data
    right = field.value
    user.type(field, wrong)
    user.wait()
    assert user.panel.message.value.startswith("Error") and cause in user.panel.message.value
    user.type(field, right)
    user.wait()
    assert user.panel.message.value == ""
    np.testing.assert_array_equal(user.layer("abba").data, shown)


def test_the_projections_are_shown_although_the_slice_has_failed(user):
    user.open(files.tall(Path("tall.npz"), 3), region="0:900,:")
    assert user.panel.message.value.startswith("Error")
    user.choose(user.panel.view, "Projections")
    user.wait()
    assert user.viewer.layers[0].data.shape == (45, 3, 56)


@not_on_windows("it allows no such file name")
def test_a_bad_file_is_named_in_plain_text_and_can_be_mended(user):
    from qtpy.QtCore import Qt

    name, message = "<img src=x><b>a&amp;.npy", user.panel.message
    Path(name).write_bytes(b"no scan")
    user.type(user.panel.path, name)
    user.wait()
    assert name in message.value and message.native.textFormat() == Qt.TextFormat.PlainText
    np.save(name, files.ATTENUATION)
    user.type(user.panel.path, name)
    user.wait()
    assert "--arc" in message.value
    user.type(user.panel.form.flags, "--arc 180")
    user.wait()
    assert message.value == "" and user.layer("abba").data.shape == (56, 56)


def test_a_scan_is_dropped_on_napari_without_the_last_ones_settings(user, tall):
    user.type(user.panel.form.center.number, "20")
    user.viewer.open(files.folder(Path("frames")), plugin="abba-ct")
    user.wait()
    assert (user.panel.index.max, user.panel.request().options) == (4, {})
    assert [*user.viewer.window.dock_widgets.values()] == [user.panel]


@pytest.mark.parametrize("name", ["v.tif", "v.h5", "v.npy", "v.mrc", "v.raw", "v.ome.zarr", "v/"])
@pytest.mark.parametrize("dtype", ["float32", "uint16"])
def test_an_output_is_dropped_on_napari(user, name, dtype):
    scan = abba.load_scan(files.exchange(Path("a.h5")), **SCALE)
    report = abba.reconstruct_file(scan, name, method="fbp", dtype=dtype, region="4:,8:")
    (layer,) = user.viewer.open(name.replace(".raw", ".vgi"), plugin="abba-ct")
    values = np.asarray(layer.data) * report["scale"] + report["offset"]
    image = abba.fbp(scan, window="hann")[:, 8:, 4:]
    assert abba.rre(values, image) < 0.01
    limits = np.array(layer.contrast_limits) * report["scale"] + report["offset"]
    assert limits == pytest.approx(report["display_range"])
    assert (list(layer.scale), list(layer.translate)) == ([0.25] * 3, [0, 2, 1])


def test_the_command_opens_the_window_with_its_flags(user):
    files.tall(Path("tall.npz"), 4)
    Path("a.toml").write_text("center = 28\nhardening = [1, 0.1]\noutput = 'x.h5'")
    program = """if True:
        import napari, sys
        from abba._cli import main
        from abba._viewer.panel import docked

        def instead_of_running():
            panel = docked(napari.current_viewer())
            assert not panel.isRightToLeft()
            print(panel.request().command(panel.whole_run.output.value), panel.worker.is_busy)

        napari.run = instead_of_running
        sys.argv[1:] = "view tall.npz --config a.toml --bin 2 --denoise none -q --reverse".split()
        sys.exit(main())
    """
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for part in ("--center 28", "--hardening 1,0.1", "--bin 2", "--denoise none", "-o x.h5 True"):
        assert part in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_the_command_says_what_to_do(user, run, monkeypatch):
    monkeypatch.setenv("DISPLAY", "no display")
    assert "cannot open a window" in run("view", "a.h5", status=1)
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    assert "ssh -X" in run("view", "a.h5", status=1)
