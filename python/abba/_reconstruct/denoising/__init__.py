"""The noise of FA-GMRES's image: how the solver shapes it, where it is, and what is left."""
