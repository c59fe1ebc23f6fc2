"""What a trained agent needs to play as a policy."""
