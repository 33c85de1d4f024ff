# One job for each core of this machine; joblib divides the threads among them. Needs the extra `joblib`.
defaults:
  - joblib
n_jobs: -1
