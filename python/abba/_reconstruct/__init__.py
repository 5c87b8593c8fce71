"""Carries out the decisions about an image. It chooses only how to divide the work.

Each part imports only those above it:

sources    where rows come from: arrays, scans and series
planning   decisions -> grid, slabs and bytes
methods    one method to a file, and the table of them
denoising  the noise in a method's image, and what is left of it
running    slabs on threads, on GPUs or on a cluster
sinks      where the slabs go, and what is remembered of them
"""
