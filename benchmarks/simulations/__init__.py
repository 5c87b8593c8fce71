"""Simulated scans whose true image is known. The benchmarks and the tests both draw on them."""
