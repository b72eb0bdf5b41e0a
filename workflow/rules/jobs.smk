# Paths are relative to the output folder. A rule's output is an empty mark, which exists while the
# job's files are current; panelkit/runner/study_run.py says why.
from panelkit.runner.plan import RULES
from panelkit.runner.study_run import MARKS


wildcard_constraints:
    study="[^/]+",
    file="[^.].*",


# The rules differ in the resources that a profile gives them. A `unit` is a job, such as
# models/fe, or on a cluster a batch of small jobs.
for name in RULES:

    rule:
        name:
            name
        input:
            RUN.needs,
        output:
            f"{{study}}/{MARKS}/{name}/{{unit}}.done",
        params:
            files=RUN.outputs,
        message:
            "{rule}: {params.files}"
        run:
            RUN.execute(wildcards, threads, output[0])


rule file:
    """Lets a file, such as grunfeld/models/fixed.json, be asked for as a target."""
    input:
        RUN.maker,
    output:
        update("{study}/{file}"),
    localrule: True
    run:
        pass
