"""Where may Y go? The quotient geometry, and the feasible sets that share it."""

import sys

from pymanopt_psd.manifolds import equations

# The manual of release 0.1 imports ``ScalarConstraints`` under this name.
sys.modules[f"{__name__}.constraints"] = equations
constraints = equations
