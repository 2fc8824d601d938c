"""What plants of one kind say about each other."""
