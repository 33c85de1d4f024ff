# Your own nn.Module, built as Class(inputs, **keys).
_target_: null
