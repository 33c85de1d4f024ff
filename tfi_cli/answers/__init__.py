"""What is computed from any solution: metrics, error estimates and judgements of its unknowns."""
