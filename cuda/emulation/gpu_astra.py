"""A stand-in for ASTRA 2.5's GPU projectors on the emulated device.

It has their weights, their limits and their ways to fail, as astra_gpu.py lists them, and shares no
arithmetic with abba. Like them, it does not wait for the default stream.
"""

import functools
import itertools
import sys
import threading
from types import SimpleNamespace

import numpy as np
from scipy import sparse

from emulation import arrays

LONGEST = {2: 65536, 3: 16384}


def interpolation(points, shape, weights, rows, count):
    """Adds `weights` times the linear interpolant at `points` to `rows`; zero lies outside."""
    low = np.floor(points).astype(int)
    total = sparse.csr_array((count, np.prod(shape)))
    for corner in itertools.product((0, 1), repeat=len(shape)):
        at = low + corner
        share = weights * np.prod(1 - abs(points - at), axis=1)
        kept = ((at >= 0) & (at < shape)).all(axis=1) & (share != 0)
        columns = np.ravel_multi_index(at[kept].T, shape)
        total += sparse.csr_array((share[kept], (rows[kept], columns)), total.shape)
    return total


class Projector:
    """A 2D one is held as one slice and one row."""

    def __init__(self, scan, volume):
        self.planar, self.divergent = "DetectorCount" in scan, scan["type"][0] in "fc"
        window, axes = volume["option"], "XY" if self.planar else "XYZ"
        self.size = np.array([volume.get(f"Grid{n}Count", 1) for n in ("Col", "Row", "Slice")])
        low, high = (
            np.array([*(window[f"Window{end}{a}"] for a in axes), z][:3])
            for end, z in (("Min", -0.5), ("Max", 0.5))
        )
        self.step = (high - low) / self.size
        if self.planar:  # its rows run against y
            self.step[1], low[1] = -self.step[1], high[1]
        self.first = low + self.step / 2
        views = len(scan["Vectors"])
        self.vectors = np.zeros((views, 4, 3))
        self.vectors[:, 3, 2] = 1
        self.vectors[:, : len(axes) + 1, : len(axes)] = scan["Vectors"].reshape(
            views, -1, len(axes)
        )
        columns = scan.get("DetectorCount") or scan["DetectorColCount"]
        self.data_shape = (scan.get("DetectorRowCount", 1), views, columns)

    @functools.cached_property
    def forward(self):
        """Joseph's method."""
        row, view, column = np.indices(self.data_shape).reshape(3, -1)
        start, middle, u, v = self.vectors[view].swapaxes(0, 1)
        rows, _, columns = self.data_shape
        pixel = middle + (column - (columns - 1) / 2)[:, None] * u
        pixel += (row - (rows - 1) / 2)[:, None] * v
        ray = pixel - start if self.divergent else start
        point, slope = (pixel - self.first) / self.step, ray / self.step
        axis, each = abs(slope).argmax(axis=1), np.arange(len(ray))
        along = slope[each, axis]
        planes = np.arange(self.size.max())[:, None]
        points = point + ((planes - point[each, axis]) / along)[..., None] * slope
        points[:, each, axis] = planes
        lengths = np.tile(np.linalg.norm(ray, axis=1) / abs(along), len(planes))
        points = points.reshape(-1, 3)[:, ::-1]
        return interpolation(points, self.size[::-1], lengths, np.tile(each, len(planes)), len(ray))

    @functools.cached_property
    def back(self):
        """Voxel-driven, with no weight for the obliquity of a ray."""
        centres = self.first + np.indices(self.size[::-1]).reshape(3, -1).T[:, ::-1] * self.step
        rows, _, columns = self.data_shape
        points, weights = [], []
        for view, (start, middle, u, v) in enumerate(self.vectors):
            ray, origin = (middle - start, start) if self.divergent else (start, middle)
            a, b, t = np.linalg.solve(np.stack([u, v, ray], axis=1), (centres - origin).T)
            t = t if self.divergent else np.ones_like(t)
            points.append([b / t + (rows - 1) / 2, 0 * t + view, a / t + (columns - 1) / 2])
            area = np.linalg.norm(np.cross(u, v))
            weights.append(abs(self.step.prod()) / (area * t ** (1 if self.planar else 2)))
        voxels = np.tile(np.arange(len(centres)), len(points))
        points = np.concatenate(points, axis=1).T
        return interpolation(points, self.data_shape, np.ravel(weights), voxels, len(centres))


class Astra:
    """Stands in for the package. `calls` lists (direction, dimensions, GPU) of each projection."""

    __version__ = "2.5.0"

    def __init__(self, controls):
        self.controls, self.calls, self.failing = controls, [], lambda number: False
        self.objects, self._numbers, self._log = {}, itertools.count(1), ""
        self._busy = [threading.Lock() for _ in range(controls.devices)]
        self.while_projecting = lambda gpu: None
        self.links, stand_in = 0, self

        class AstraError(Exception):
            def __init__(self, message="", append_log=False):
                said = append_log and stand_in._log
                super().__init__(f"{message}: {said}" if said else message)

        self.log = SimpleNamespace(AstraError=AstraError)
        self.projector = self.projector3d = SimpleNamespace(
            delete=self.objects.pop,
            direct_FP=lambda key, image, *, out: self._direct(key, "FP", image, out),
            direct_BP=lambda key, data, *, out: self._direct(key, "BP", data, out),
        )
        self.data2d = self.data3d = SimpleNamespace(link=self._link, delete=self.objects.pop)
        self.experimental = SimpleNamespace(
            do_composite_FP=lambda key, images, data: self._composite(key, "FP", *images, *data),
            do_composite_BP=lambda key, images, data: self._composite(key, "BP", *data, *images),
        )
        self.algorithm = SimpleNamespace(create=self._keep, run=self._run, delete=self.objects.pop)

    def use_cuda(self):
        return True

    def set_gpu_index(self, index):
        """A single number sets the calling thread's device, and nothing else."""
        sys.modules["abba._cuda"].set_device(index)

    @property
    def _gpu(self):
        return sys.modules["abba._cuda"].current_device()

    def create_projector(self, kind, scan, volume):
        projector = Projector(scan, volume)
        assert kind == ("cuda" if projector.planar else "cuda3d")
        return self._keep(projector)

    def _link(self, kind, geometry, array):
        self.links += 1
        return self._keep(array)

    def _keep(self, value):
        self.objects[key := next(self._numbers)] = value
        return key

    def _direct(self, key, direction, source, out):
        self._project(self.objects[key], direction, source, out)
        return out

    def _composite(self, key, direction, source, out):
        if not self._project(self.objects[key], direction, self.objects[source], self.objects[out]):
            raise self.log.AstraError(f"Failed to perform {direction}", append_log=True)

    def _project(self, projector, direction, source, out):
        ndim, on_host = 2 if projector.planar else 3, isinstance(source, np.ndarray)
        assert not on_host, "ASTRA would split the job by itself"
        self.calls.append((direction, ndim, self._gpu))
        assert source.__dlpack_device__() == out.__dlpack_device__() == (2, self._gpu)
        source, out = (arrays.from_dlpack(each).view for each in (source, out))
        shapes = [tuple(projector.size[::-1])[-ndim:], projector.data_shape[-ndim:]]
        assert [source.shape, out.shape] == (shapes if direction == "FP" else shapes[::-1])
        assert all(each.dtype == "f4" and each.flags.c_contiguous for each in (source, out))

        assert self._busy[self._gpu].acquire(blocking=False), "its constant memory is in use"
        try:
            self.while_projecting(self._gpu)
            return self._fill(projector, direction, source, out)
        finally:
            self._busy[self._gpu].release()

    def _fill(self, projector, direction, source, out):
        ndim = source.ndim
        free = self.controls.capacity - self.controls.in_use
        starved = source.nbytes + out.nbytes > free
        too_long = max(*source.shape, *out.shape) > LONGEST[ndim]
        steps = abs(projector.step).astype("f4")
        with arrays.device_code(wait=False):
            if starved or too_long or self.failing(len(self.calls)):
                self._log = (
                    "CUDA error 1: invalid argument" if too_long else "CUDA error 2: out of memory"
                )
                if ndim == 3:
                    out[...] = 0
                return False
            if projector.planar and abs(steps[0] - steps[1]) > 1e-5:
                out[...] = 0
                return True
            matrix = projector.forward if direction == "FP" else projector.back
            out[...] = (matrix @ source.ravel()).reshape(out.shape)
        return True

    def _run(self, key, iterations):
        """Some steps of LSQR stand in for each of its algorithms."""
        config = self.objects[key]
        assert config["type"] in ("FBP_CUDA", "FDK_CUDA", "CGLS_CUDA")
        names = ("ProjectorId", "ProjectionDataId", "ReconstructionDataId")
        projector, b, x = (self.objects[config[name]] for name in names)
        assert b.shape == projector.data_shape[-b.ndim :]
        x[...] = sparse.linalg.lsqr(projector.forward, b.ravel(), iter_lim=20)[0].reshape(x.shape)


def install(monkeypatch, controls):
    astra = Astra(controls)
    monkeypatch.setitem(sys.modules, "astra", astra)
    monkeypatch.setitem(sys.modules, "astra.experimental", astra.experimental)
    return astra
