"""What the solver needs of a cost: value, gradient, Hessian and grad f(X)."""
