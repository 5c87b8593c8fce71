"""A helical cone-beam scan, described by one set of vectors per view."""

import numpy as np

import abba

angles = np.linspace(0, 4 * np.pi, 120, endpoint=False)
circle = abba.ConeBeam(angles, detectors=(24, 52), source_origin=200.0)
vectors = circle.vectors.copy()
vectors[:, [2, 5]] += np.linspace(-20, 20, len(angles))[:, None]  # lift the source and the detector
helix = abba.ConeBeam.from_vectors(vectors, detectors=(24, 52), image_shape=(48, 48, 48))

projections = abba.add_noise(abba.shepp_logan_sinogram(helix), 0.01)
result = abba.reconstruct(projections, helix, prior="tv", nonneg=True)
print(result, f"error {abba.rre(result.x, abba.shepp_logan((48, 48, 48), oversample=2)):.3f}")
