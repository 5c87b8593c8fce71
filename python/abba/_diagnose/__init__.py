"""What the data say about a scan as a whole. Nothing here changes a value or opens a file.

Only new decisions use these measurements, so their thresholds can be improved freely. What applies
recorded decisions cannot import them.
"""
