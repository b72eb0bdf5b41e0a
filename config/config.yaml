# What `make` and `snakemake --cores N` run. Paths are relative to the checkout.
out: results
studies:
  - config/studies/grunfeld.yaml
