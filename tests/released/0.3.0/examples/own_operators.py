"""Any pair of functions will do: here a blur, and a B that only resembles its transpose."""

from scipy.ndimage import gaussian_filter

import abba

truth = abba.shepp_logan(128, oversample=3)


def blur(width: float):
    return lambda vector: gaussian_filter(vector.reshape(truth.shape), width).ravel()


A, B = blur(2.0), blur(1.5)
b = abba.add_noise(A(truth).reshape(truth.shape), 0.01)
print(f"mismatch {abba.mismatch(A, B, shape=(b.size, truth.size)):.2f}")
result = abba.ba_gmres(A, B, b, prior="tv", nonneg=True, image_shape=truth.shape)
print(f"error {abba.rre(b, truth):.3f} before, {abba.rre(result.x, truth):.3f} after")
