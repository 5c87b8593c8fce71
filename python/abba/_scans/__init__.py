"""A scan's files, and how recorded decisions turn their rows into attenuation."""
