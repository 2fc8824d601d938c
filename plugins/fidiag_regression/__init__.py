"""The regression that the learnt generators share: one ridge, and one set of random features."""
