"""Constraints that are, or may be, only rounding error in the data.

Scaled to norm one, such a constraint would be one that nobody wrote. Yet a small one
may be meant. ``halves`` tells them apart by the other half of the same constraint. A
whole constraint has no such witness, so ``wholes`` can only find it doubtful. It is
then kept, and the solve is refused if the answer depends on it. ``repeats``
reconciles equations that say the same.
"""
