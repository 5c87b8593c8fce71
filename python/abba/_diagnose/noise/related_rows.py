"""Whether neighbouring rows of a stack show neighbouring slices of one object."""

from __future__ import annotations

import numpy as np

from abba._checks import Array

_RELATED = 0.6  # the correlation of their detail, above which 3D blocks do better than 2D ones
_VIEWS = 64  # that are looked at
_DETAIL = 2.0, 30.0  # the signal, in units of the noise's power, at the frequencies that decide


def rows_are_related(groups: list[Array], noise_power: Array) -> bool:
    """Whether the neighbouring rows within each group show nearly the same slice.

    `noise_power` is the noise's power at each frequency along the rows.

    What decides is the finest detail that stands clear of the noise. An outline that all rows share
    is left out, as far as it is the same in every view.
    """
    from scipy import fft

    some = [group[:: len(group) // _VIEWS + 1].astype(float) for group in groups]
    taper = np.hanning(some[0].shape[2])
    spectra = [fft.rfft((g - g.mean(axis=0)) * taper / np.linalg.norm(taper)) for g in some]
    first = np.concatenate([each[:, :-1] for each in spectra], axis=1)
    second = np.concatenate([each[:, 1:] for each in spectra], axis=1)
    total = np.mean(abs(first) ** 2 + abs(second) ** 2, axis=(0, 1)) / 2
    shared = np.mean(first * second.conj(), axis=(0, 1)).real
    signal = total - noise_power
    clear = np.flatnonzero(signal > _DETAIL[0] * noise_power)
    if len(clear) < 3:  # no detail could be harmed
        return True
    faint = clear[signal[clear] < _DETAIL[1] * noise_power[clear]]
    deciding = faint if len(faint) >= 3 else clear[len(clear) // 2 :]
    return bool(np.median(shared[deciding] / signal[deciding]) > _RELATED)
