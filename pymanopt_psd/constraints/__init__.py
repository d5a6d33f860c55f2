"""What else must hold: extra constraints, as linear maps of X with their adjoints."""
