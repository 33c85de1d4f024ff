# Every top-level key. The experiment and the preset choose the option of each group; see `tfi list`.
defaults:
  - _self_
  - geometry: null
  - boundary: null
  - pde: null
  - network: null
  - sampler: null
  - optimizer: null
  - trial: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

constants: {}             # name: number
exact: null               # a formula; turns on the error metrics
guess: null               # a formula for u, from which a nonlinear problem starts
parameters: {}            # name: [low, high]
parameter_samples: null   # training values of each parameter for a deep network: 11 for one, 6 for two, else 3
unknowns: {}              # name: starting value, or {start: 1, min: 0, max: 10}
data: null                # {file: observations.csv, weight: 1e5}; the weight is optional, and for deep networks
tables: {}                # name: {file: samples.csv}, with the columns x, y and that name
fields: [u]               # what the solution is called; a system has several
definitions: {}           # name: a formula in the fields, such as a stress
view: {}                  # displacement or velocity: two fields; colour: a field or a definition
time: null                # {end: 1}, and start if that is not 0
initial: null             # a formula, or a mapping such as {u: sin(x), u_t: 0}
outputs: {}               # name: a formula such as integral(-k*u_n, floor), maximum(u) or at(u, 0.5, 0.5)
constraints: []           # equations in the same terms, such as mean(u) = 0
lines: {}                 # name: [[x, y], [x, y]], for a plot and a CSV file
reference:                # the error metrics of a linear problem without `exact`
  method: auto            # fem, none, or auto: finite elements for deep networks
  cells: 3000
  unknowns: {}            # their true values, where known

name: problem             # by default, the experiment's file name
seed: 0
device: auto              # cpu, cuda or cuda:N
dtype: float64
threads: null             # by default 1 for Adam and L-BFGS, and all for the others
tolerance: null           # on the estimated error, relative to max |u|; for the precise recipe 1e-10, or 1e-6 in a system or in time
output_dir: null          # by default runs/<name>/<time>, or sweeps/<time>
overwrite: false          # replace a run that is already in output_dir
plots: true
checkpoint_seconds: 30
log_every: null           # epochs between a deep network's logs of its error and its held-out loss
resampling:               # of a deep network's points
  every: null             # epochs
  by: sampler             # or residual
init_from: null           # a run whose deep network to start from

hydra:
  output_subdir: null
  job: {name: tfi, chdir: false}
  run: {dir: .}
  sweep:
    dir: .
    subdir: ${hydra.job.num}_${hydra.job.override_dirname}
