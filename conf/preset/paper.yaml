# The paper's recipe: a tanh network, Adam and L-BFGS.
network: mlp
sampler: grid
optimizer: adam_lbfgs
trial: tfi
