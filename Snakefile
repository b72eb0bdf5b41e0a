from panelkit.runner.hooks import after_jobs, before_jobs, open_run

if "studies" not in config:

    configfile: "config/config.yaml"


RUN = open_run(config, workflow)


workdir: RUN.out


include: "workflow/rules/jobs.smk"


onstart:
    before_jobs(RUN)


onsuccess:
    after_jobs(RUN)


onerror:
    after_jobs(RUN)


rule all:
    default_target: True
    input:
        RUN.reports,
    localrule: True
