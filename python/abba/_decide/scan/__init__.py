"""Decides how a scan's rows become a sinogram, and what its geometry is. See `questions.py`."""
