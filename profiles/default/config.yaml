# Snakemake finds this beside the Snakefile, and applies it to every run, beside any --profile.
keep-going: true
scheduler: greedy
# Rules hand their jobs to panelkit's workers, and need no process of their own.
force-use-threads: true
# panelkit's receipts decide what runs again, and its own lock dies with its process.
rerun-triggers: [mtime]
rerun-incomplete: true
drop-metadata: true
nolock: true
