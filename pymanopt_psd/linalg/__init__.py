"""Matrix products and factorizations, shared by the costs and the solver."""
