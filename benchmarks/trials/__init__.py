"""Random problems for ``soundness.py``, and the oracles that recheck their results."""
