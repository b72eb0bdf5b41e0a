# What `make` and `snakemake --cores N` run. Paths are relative to the checkout.
# Left out: psid_fertility.yaml and papers/ need your own copies of their data, and published/
# takes `make reproduce`.
out: results
studies:
  - config/studies/grunfeld.yaml
  - config/studies/union_time_invariance.yaml
  - config/studies/union_state_dependence.yaml
  - config/studies/wage_dynamics.yaml
  - config/studies/arellano_bond.yaml
  - config/studies/returns_to_schooling.yaml
  - config/studies/patents.yaml
  - config/studies/job_training.yaml
  - config/studies/public_capital.yaml
  - config/studies/purchasing_power_parity.yaml
  - config/studies/monte_carlo.yaml
