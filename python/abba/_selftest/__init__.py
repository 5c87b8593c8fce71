"""What `abba check-gpu` tries: every GPU feature beside the CPU, and the speed."""
