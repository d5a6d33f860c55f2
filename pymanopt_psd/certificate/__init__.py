"""Why a bound is true. Nothing here descends, or depends on how a point was found.

Read ``certifier`` first. It states the bound, and draws on ``dual`` for the matrix S,
on ``shifts`` to show S + shift I semidefinite, by a factorization or by
``definiteness``, and on
``values`` to check a user's cost.
"""
