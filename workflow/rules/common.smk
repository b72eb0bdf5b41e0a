# Paths are relative to the output folder. A job's first input is its ticket: a small file that
# holds its own slice of the study, and that is rewritten only when the slice changes.
import shlex
import sys

STEP = shlex.join([sys.executable, "-P", "-m", "panelkit.steps"])


wildcard_constraints:
    study="[^/]+",
    name="[^/]+",
    cell="[0-9a-f]+",
    start="[0-9]+",
    stop="[0-9]+",


def needs(ticket):
    """The files that the job with this ticket reads."""
    return lambda wildcards: PLANS[wildcards.study].inputs(ticket.format(**wildcards))


onstart:
    stop_polling(workflow.scheduler)
    jobs = list(workflow.dag.needrun_jobs())
    before_jobs(
        PLANS, [str(file) for job in jobs for file in [*job.output, *job.log]]
    )


onerror:
    after_failure(PLANS)
