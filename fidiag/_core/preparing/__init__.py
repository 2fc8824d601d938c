"""From a raw export to a proposal for a fit. All of it is a guess, for a person to check."""
