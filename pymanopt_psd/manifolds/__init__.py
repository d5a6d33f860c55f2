"""Where may Y go? The quotient geometry, and the feasible sets that share it."""
