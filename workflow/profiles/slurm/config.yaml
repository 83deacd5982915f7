# snakemake cubes --profile workflow/profiles/slurm
# Each rule declares its own threads, memory and run time.
executor: slurm
jobs: 100
latency-wait: 60
rerun-incomplete: true
set-threads:
  solve: 2
# If your cluster has no default partition or account:
# default-resources:
#   slurm_partition: compute
#   slurm_account: my_project
