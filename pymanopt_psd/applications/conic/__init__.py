"""CVXPY's conic form, translated to one matrix variable and back.

The form is: minimize cᵀx with Gx in a product of cones. Here x ends in a constant one,
so that each row of G is a whole affine function.
"""
