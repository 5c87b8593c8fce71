"""Decides how the image is made: the method, the grid, the strengths and the noise's model."""
