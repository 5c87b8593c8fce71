"""The public functions. Each has its decisions made, or finds them recorded, and runs them."""
