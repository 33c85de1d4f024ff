"""Networks, the lifting operator, corner functions, and the trial functions made of them."""
