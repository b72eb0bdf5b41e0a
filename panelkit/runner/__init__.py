"""Between a study and Snakemake: plan the jobs, launch them, and account for the outcome."""
