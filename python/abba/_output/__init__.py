"""From a scan to files on disk, slab by slab, so that an interruption loses little."""
