"""From settings to an image. `pipeline.py` joins the parts, each of which imports only those above:

sources    where rows come from: arrays, scans and series
planning   settings -> grid, slabs and bytes
methods    one method to a file, and the table of them
denoising  the noise of a method's image, its removal, and what is left
running    slabs on threads or on a cluster
sinks      an array, or a file with its journal and report
"""
