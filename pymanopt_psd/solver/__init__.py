"""Algorithm 1, its certificate and its result."""
