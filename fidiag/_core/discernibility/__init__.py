"""What can be told apart."""
