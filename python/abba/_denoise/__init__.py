"""Removes noise of a known spectrum from an image, by shrinking the DCT of its small blocks."""
