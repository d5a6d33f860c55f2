"""Problems with terms, products and Pymanopt's manifolds, for the soundness command."""
