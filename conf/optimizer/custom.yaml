# Your own phase, or a torch.optim class with epochs.
_target_: null
