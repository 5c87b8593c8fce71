"""Everything that touches a GPU from Python. Importing it needs neither a build nor a driver."""
