"""The noise of FA-GMRES's image: measured once for a run, removed, and accounted for."""
