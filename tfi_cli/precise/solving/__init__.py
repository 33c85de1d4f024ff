"""One solve on the present pieces: of a boundary-value problem, or for modes."""
