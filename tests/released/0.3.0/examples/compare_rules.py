"""Plain GMRES lets the noise back in; a rule for λ holds it off. Writes rules.png."""

import numpy as np
from matplotlib import pyplot

import abba

geometry = abba.ParallelBeam(np.linspace(0, np.pi, 180, endpoint=False), detectors=128)
A, B = abba.projectors(geometry)
truth = abba.shepp_logan(128, oversample=3)
b = abba.add_noise(abba.shepp_logan_sinogram(geometry), 0.05)

for rule in (None, "lcurve", "gcv", "auto"):
    result = abba.ab_gmres(A, B, b, regparam=rule, stop=None, x_true=truth)
    pyplot.plot(np.arange(1, result.iterations + 1), result.history.error, label=rule or "plain")
    print(f"{rule or 'plain':>6}: error {abba.rre(result.x, truth):.3f}")
pyplot.xlabel("iteration")
pyplot.ylabel("relative error")
pyplot.legend()
pyplot.savefig("rules.png")
