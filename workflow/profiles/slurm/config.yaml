# panelkit run STUDY.yaml --profile slurm
# Copy this folder to set slurm_account, slurm_partition or larger limits for your cluster.
executor: slurm
jobs: 100
latency-wait: 60
slurm-status-command: squeue
set-threads:
  ingest: 1
  transform: 1
  estimate: 1
  test: 1
  simulate: 1
  summarize: 1
  report: 1
# Memory is in megabytes and runtime in minutes.
set-resources:
  ingest: {mem_mb: 8000, runtime: 30}
  transform: {mem_mb: 8000, runtime: 30}
  estimate: {mem_mb: 8000, runtime: 120}
  test: {mem_mb: 8000, runtime: 120}
  simulate: {mem_mb: 2000, runtime: 120}
  summarize: {mem_mb: 4000, runtime: 15}
  report: {mem_mb: 8000, runtime: 15}
