"""What the user stated, checked and frozen: the domain, the equation, its conditions and data."""
