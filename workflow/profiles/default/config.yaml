# Applies to every run, beside any --profile.
keep-going: true
rerun-incomplete: true
# Tickets hold all that a job depends on, so their times decide what runs again.
rerun-triggers: [mtime]
scheduler: greedy
