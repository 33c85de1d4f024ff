# One Slurm job each. A job that is requeued resumes from its checkpoint. Needs the extra `slurm`.
defaults:
  - submitit_slurm
cpus_per_task: 2
mem_gb: 4
timeout_min: 240
max_num_timeout: 10
