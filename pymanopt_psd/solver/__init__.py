"""What happens next: Algorithm 1, the tuned schedule, the limits and the result."""
