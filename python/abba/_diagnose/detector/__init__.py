"""What the data say of the detector: its range, its gaps, and frames that do not belong."""
