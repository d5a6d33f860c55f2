"""How the cost falls at one rank. ``choice`` says which method serves which problem."""
