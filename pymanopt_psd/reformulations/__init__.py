"""In which variables is it best solved? Equivalent problems, and the maps back.

``chain`` applies them in turn. None of them makes a claim: the verdict rechecks what
comes back, on the problem as the user gave it.
"""
