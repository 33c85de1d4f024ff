# One job for each core of this machine; the threads are divided among them. Needs the extra `joblib`.
defaults:
  - joblib
n_jobs: -1
