"""The beam's energy, as HDF5 files give it."""

from __future__ import annotations

from abba._formats.hdf5 import Tree
from abba._formats.named import scalar

_KEV = {"kev": 1.0, "ev": 1e-3, "j": 6.241509e15, "joule": 6.241509e15}
_SOFTEST, _HARDEST = 0.1, 1000.0  # keV; what lies outside is a placeholder, or the ring's energy


def energy_in(tree: Tree, *names: str) -> float | None:
    """In keV: the first of these that is plausible. Without a unit, it may be in keV or in eV."""
    for array in filter(None, map(tree.arrays.get, names)):
        value, unit = scalar(array) or 0.0, tree.unit(array).strip().lower()
        factor = _KEV.get(unit, 0.0) if unit else 1e-3 if value > _HARDEST else 1.0
        if _SOFTEST < value * factor < _HARDEST:
            return value * factor
    return None
