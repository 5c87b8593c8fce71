"""Makes all decisions about a scan and its image, once. It may try the solvers, which lie below.

record.py   `Decisions`: the plain, versioned data that reports and journals store
scan/       the exposure, the geometry and the corrections
image/      the method, the grid, the strengths and the model of the noise
"""
