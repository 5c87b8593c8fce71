"""From a file to a scan: formats say what a file holds, and `load` decides what it means."""
