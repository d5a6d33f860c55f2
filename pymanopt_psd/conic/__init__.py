"""CVXPY's conic form, translated to a product of semidefinite blocks and back.

The form is: minimize cᵀx with Gx + b in a product of cones, where x is free. Gaussian
elimination writes x in terms of the entries of the semidefinite cones. A variable that
only bounds a norm or a maximum becomes that term. Any other is written in terms of the
slack of one of its cones, and that slack is a small block.
"""
