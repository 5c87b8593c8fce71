"""Slabs on a real Dask cluster of two worker processes on loopback."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster

import abba
import scan_files as files
from abba._cli import main


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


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
