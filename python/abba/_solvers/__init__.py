"""The solvers' Python side: arguments are checked here, and the core does the rest."""
