"""Better pieces, and the rounds that solve, judge and refine."""
