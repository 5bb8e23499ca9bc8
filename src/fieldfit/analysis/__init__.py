"""What can be said about an estimate."""
