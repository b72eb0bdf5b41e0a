from panelkit.runner.hooks import after_failure, before_jobs, load_plans, stop_polling

if "studies" not in config:

    configfile: "config/config.yaml"


PLANS = load_plans(config, remote=workflow.remote_exec)


# A cluster job starts in the output folder already.
workdir: "." if workflow.remote_exec else config.get("out", "results")


include: "workflow/rules/common.smk"
include: "workflow/rules/ingest.smk"
include: "workflow/rules/transform.smk"
include: "workflow/rules/estimate.smk"
include: "workflow/rules/test.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        [f"{study}/report.html" for study in PLANS],
    localrule: True
