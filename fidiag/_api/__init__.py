"""The public functions and the Diagnoser, which join the numerics to the adapters."""
