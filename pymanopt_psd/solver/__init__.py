"""What happens next? Read ``loop`` first, and then ``policy``."""
