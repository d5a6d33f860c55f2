"""How many columns? Adding some along negative curvature, and dropping faint ones."""
