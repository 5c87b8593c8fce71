"""Makes ASTRA's GPU projectors answer on the emulated device.

In 2D the real ASTRA takes abba's own capsules, relabelled as host memory, and runs its CPU
projectors on them. ASTRA has no CPU projectors in 3D, so there the native ones stand in, in
ASTRA's order of axes. Neither waits for the default stream.
"""

import abba
from emulation import arrays


class Relabelled:
    def __init__(self, array):
        self.array = array

    def __dlpack_device__(self):
        return 1, 0

    def __dlpack__(self, **options):
        capsule = self.array.__dlpack__(**options)
        tensor = arrays.tensor_in(capsule)
        assert tensor.device_type == 2
        tensor.device_type, tensor.device_id = 1, 0
        return capsule


def install(monkeypatch, astra):
    """Returns the list of GPU numbers that ASTRA is told to use."""
    create, chosen, volumes = astra.create_projector, [], {}

    def create_projector(kind, proj_geom, vol_geom):
        if kind == "cuda3d":
            volumes[-1 - len(volumes)] = abba.projectors(abba.from_astra(proj_geom, vol_geom))
            return -len(volumes)
        if kind == "cuda":
            kind = "line_fanflat" if proj_geom["type"].startswith("fan") else "linear"
        return create(kind, proj_geom, vol_geom)

    def through_capsules(project):
        def call(projector, source, *, out):
            if source.__dlpack_device__()[0] == 1:
                return project(projector, source, out=out)
            with arrays.device_code(wait=False):
                return project(projector, Relabelled(source), out=Relabelled(out))

        return call

    def natively(which):
        def call(projector, source, *, out):
            with arrays.device_code(wait=False):
                source, out = (
                    a if a.__dlpack_device__()[0] == 1 else arrays.from_dlpack(a).view
                    for a in (source, out)
                )
                assert source.itemsize == out.itemsize == 4
                if which == 0:
                    out[...] = (volumes[projector][0] @ source).swapaxes(0, 1)
                else:
                    out[...] = volumes[projector][1] @ source.swapaxes(0, 1)

        return call

    monkeypatch.setattr(astra, "use_cuda", lambda: True)
    monkeypatch.setattr(astra, "set_gpu_index", chosen.append)
    monkeypatch.setattr(astra, "create_projector", create_projector)
    monkeypatch.setattr(astra.projector3d, "delete", lambda projector: None)
    for which, name in enumerate(("direct_FP", "direct_BP")):
        monkeypatch.setattr(astra.projector, name, through_capsules(getattr(astra.projector, name)))
        monkeypatch.setattr(astra.projector3d, name, natively(which))
    return chosen
