"""Where rows come from: arrays, scans and series."""
