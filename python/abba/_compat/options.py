"""Options whose meaning was fixed when AB-GMRES was the default."""

from __future__ import annotations

import numpy as np

from abba._checks import Shape


def options_that_mean_ab(restart: int | str | None, back: str, pad: str | int | Shape) -> list[str]:
    """The names of those of these that were given.

    Since 0.1.0 each changes the image of AB-GMRES in a way that the filtered methods do not share.
    So they keep AB-GMRES as the automatic method.
    """
    given = {
        "restart": restart is not None,
        "back": back != "auto",
        "pad": pad != "auto" and np.any(pad),
    }
    return [name for name, is_given in given.items() if is_given]
