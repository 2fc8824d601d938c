"""What a healthy plant would have read, and how far it strays from that."""
