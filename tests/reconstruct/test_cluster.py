"""Slabs on a real Dask cluster of two worker processes on loopback."""

import importlib
import os
import signal
import threading
import time

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, Worker

import abba
import scan_files as files
from abba._api.to_file.sink import FileSink
from abba._cli import main
from other_rules import change_thresholds, thresholds
from problems import lopsided, views
from simulations import clean_scans, spheres
from simulations.tube_scans import Part, Tube


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.mark.slow
def test_the_cluster_gives_the_local_result(client, tmp_path):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 70))
    local = abba.reconstruct(scan)
    for data in ((scan,), (scan.sinogram, scan.geometry)):
        remote = abba.reconstruct(*data, client=client)
        np.testing.assert_array_equal(remote.x, local.x)
        np.testing.assert_array_equal(remote.iterations, local.iterations)
    assert (
        main(
            [
                "reconstruct",
                str(scan.path),
                "-o",
                str(tmp_path / "out.npy"),
                "--scheduler",
                client.scheduler.address,
            ]
        )
        == 0
    )
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), local.x)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 9, 6, 7], ids=["helix", "laminography", "curved", "phase"])
def test_special_scans_run_on_the_cluster(client, tmp_path, seed):
    clean = clean_scans.draw_special(seed)
    shifts = np.random.default_rng(0).normal(0, 0.3, (len(clean.degrees), 2))
    scan = clean.load(tmp_path, shifts=shifts)
    local, remote = (abba.reconstruct(scan, slab_rows=9, client=c).x for c in (None, client))
    assert abba.rre(remote, local) < 1e-4


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_the_slabs_of_a_cone_run_on_the_cluster(client, tmp_path):
    geometry = abba.ConeBeam(views(30, 360), (30, 24), source_origin=200.0)
    np.save(tmp_path / "a.npy", lopsided(geometry)[1])
    scan = abba.load_scan(tmp_path / "a.npy", arc=360, source_origin=200.0)
    local, remote = (abba.reconstruct(scan, slab_rows=8, client=c).x for c in (None, client))
    np.testing.assert_array_equal(remote, local)


@pytest.mark.slow
def test_workers_apply_the_record_whatever_their_own_thresholds_are(client, tmp_path, monkeypatch):
    report = abba.reconstruct_file(
        files.tall(tmp_path / "a.npz", 12), tmp_path / "a.npy", slab_rows=3
    )
    before = {(module.__name__, name): value for module, name, value in thresholds()}

    def put(values):
        for (module, name), value in values.items():
            setattr(importlib.import_module(module), name, value)

    client.run(put, {place: 1.7 * value for place, value in before.items()})
    try:
        abba.reconstruct_file(report["input"], tmp_path / "b.npy", slab_rows=3, client=client)
        change_thresholds(monkeypatch.setattr)
        abba.replay(report, tmp_path / "c.npy", client=client)
    finally:
        client.run(put, before)
    for name in ("b.npy", "c.npy"):
        np.testing.assert_array_equal(np.load(tmp_path / name), np.load(tmp_path / "a.npy"))


def test_a_run_on_the_cluster_tells_its_progress_and_is_cancelled(client, tmp_path):
    scan, cancel = abba.load_scan(files.tall(tmp_path / "a.npz", 24)), threading.Event()
    options = {"slab_rows": 2, "client": client}

    def stop_after_two_slabs(told):
        if told.stage == "reconstructing" and told.done >= 4:
            cancel.set()

    with pytest.raises(abba.Cancelled):
        abba.reconstruct_file(
            scan, tmp_path / "a.npy", progress=stop_after_two_slabs, cancel=cancel, **options
        )
    assert (
        abba.reconstruct_file(scan, tmp_path / "a.npy", resume=True, **options)["resumed_slabs"]
        == 2
    )
    np.testing.assert_array_equal(
        np.load(tmp_path / "a.npy"), abba.reconstruct(scan, slab_rows=2).x
    )


def test_workers_read_their_own_rows(client, tmp_path, monkeypatch):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 12))
    expected = abba.reconstruct(scan, slab_rows=3).x
    monkeypatch.setattr(
        "abba._formats.stored.Frames.read", lambda *_: pytest.fail("the client read rows")
    )
    np.testing.assert_array_equal(abba.reconstruct(scan, slab_rows=3, client=client).x, expected)


@pytest.mark.slow
def test_a_killed_worker_does_not_change_the_result(client, tmp_path):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 60))
    options = {"slab_rows": 2, "stop": None, "maxiter": 60}
    victim = next(iter(client.run(os.getpid).values()))
    journal, slabs_at_the_kill = tmp_path / "out.npy.journal", []

    def kill_mid_run():
        while not (journal.exists() and (lines := journal.read_bytes().count(b"\n")) > 2):
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        slabs_at_the_kill.append(lines - 1)

    threading.Thread(target=kill_mid_run, daemon=True).start()
    abba.reconstruct_file(scan, tmp_path / "out.npy", client=client, **options)
    assert slabs_at_the_kill[0] < 25
    np.testing.assert_array_equal(
        np.load(tmp_path / "out.npy"), abba.reconstruct(scan, **options).x
    )


@pytest.mark.slow
def test_workers_may_come_late_be_too_small_and_leave(tmp_path, capfd):
    path = tmp_path / "a.npz"
    np.savez_compressed(path, **np.load(files.tall(tmp_path / "b.npz", 24)))
    scan, options = abba.load_scan(path), {"slab_rows": 2, "stop": None, "maxiter": 30}
    journal, seen = tmp_path / "out.npy.journal", {}

    async def join(**limits):
        return await Worker(cluster.scheduler_address, nthreads=1, host="127.0.0.1", **limits)

    def come_and_go():
        time.sleep(1)
        first = cluster.sync(join, memory_limit="8GB")
        while not (journal.exists() and journal.read_bytes().count(b"\n") > 1):
            time.sleep(0.002)
        seen["small"] = cluster.sync(join, memory_limit="100kB")
        cluster.sync(first.close)
        time.sleep(1.5)
        seen["last"] = cluster.sync(join, memory_limit="8GB")

    # The workers share this process, whose size would make Dask pause the small one by itself.
    unmanaged = {
        f"distributed.worker.memory.{name}": False for name in ("pause", "spill", "target")
    }
    with (
        dask.config.set(unmanaged),
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as own,
    ):
        (thread := threading.Thread(target=come_and_go)).start()
        abba.reconstruct_file(scan, tmp_path / "out.npy", client=own, scratch=tmp_path, **options)
        thread.join()
        counts = {name: worker.state.executed_count for name, worker in seen.items()}
        for worker in seen.values():
            cluster.sync(worker.close)
    assert (counts["small"], counts["last"] > 0) == (0, True)
    assert "waiting for a worker to join" in capfd.readouterr().err
    assert not list(tmp_path.glob(".abba*"))
    np.testing.assert_array_equal(
        np.load(tmp_path / "out.npy"), abba.reconstruct(scan, **options).x
    )


@pytest.mark.parametrize("name", ["v/", "v.ome.zarr", "v.raw"])
@pytest.mark.slow
def test_regions_and_integers_of_every_output_come_from_the_cluster(client, tmp_path, name):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 20))
    options = {"slab_rows": 8, "region": "9:40,3:33", "dtype": "uint16"}
    images = []
    for where, own in (("here", None), ("there", client)):
        (tmp_path / where).mkdir()
        abba.reconstruct_file(scan, f"{tmp_path}/{where}/{name}", client=own, **options)
        images.append(files.read_image(tmp_path / where / name).astype(int))
    assert (images[0].shape, abs(images[0] - images[1]).max() <= 1) == ((20, 30, 31), True)


@pytest.mark.parametrize("during", [False, True])
@pytest.mark.slow
def test_a_scheduler_that_closes_is_named_and_the_run_resumes(tmp_path, monkeypatch, during):
    scan, output = abba.load_scan(files.tall(tmp_path / "a.npz", 40)), tmp_path / "out.npy"
    options, write = {"slab_rows": 2, "denoise": None}, FileSink.write
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster.scheduler_address, timeout=3) as own,
        monkeypatch.context() as patch,
    ):
        patch.setattr(FileSink, "write", lambda *given: (write(*given), cluster.close()))
        if not during:
            cluster.close()
        with pytest.raises(ConnectionError, match=r"scheduler has closed.*--resume"):
            abba.reconstruct_file(scan, output, client=own, **options)
    assert abba.reconstruct_file(scan, output, resume=True, **options)["resumed_slabs"] >= during


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_workers_get_the_support_and_the_bounds(client, tmp_path):
    scan = abba.load_scan(files.tall(tmp_path / "a.npz", 9))
    mask = np.random.default_rng(0).random((9, 56, 56)) < 0.9
    known = {"support": mask, "bounds": (0, 0.02), "slab_rows": 4, "maxiter": 4}
    remote = abba.reconstruct(scan, client=client, **known).x
    np.testing.assert_array_equal(remote, abba.reconstruct(scan, **known).x)
    assert remote.any() and not remote[~mask].any()


@pytest.mark.slow
def test_the_cluster_iterates_few_views_as_this_machine_does(client):
    degrees, balls = np.arange(16) * 11.25, spheres.scattered(1, 16, 12, 18, (2, 6), 0.05)
    b = abba.add_noise(spheres.frames(balls, degrees, (44, 40)), 0.02)
    geometry = abba.ParallelBeam(np.deg2rad(degrees), 40)
    local, remote = abba.reconstruct(b, geometry), abba.reconstruct(b, geometry, client=client)
    assert local.settings["candidate"].startswith("iteration") and remote.trials == local.trials
    np.testing.assert_array_equal(remote.x, local.x)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.slow
def test_workers_undo_the_metal_that_was_found_here(client, tmp_path):
    part = Part(screws="steel", columns=96, rows=40, views=150)
    scan = part.load(part.save(tmp_path / "a.npz", Tube()))
    assert "metal" in scan.corrections
    local, remote = (abba.reconstruct(scan, slab_rows=16, client=c) for c in (None, client))
    np.testing.assert_array_equal(remote.x, local.x)
