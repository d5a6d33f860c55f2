"""Applications: each builds a cost, runs the driver and reads its result."""
