"""Why a bound is true. Nothing here descends, or depends on how a point was found.

Read ``certifier`` first. It states the bound, and draws on ``dual`` for the matrix S,
on a factorization or ``definiteness`` to show S + shift I semidefinite, and on
``values`` to check a user's cost.
"""
