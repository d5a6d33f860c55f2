"""The methods that the loop runs. Each takes a step from a state, and reports."""
