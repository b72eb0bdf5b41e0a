rule estimate:
    """Fit one model."""
    input:
        ticket="{study}/.work/tickets/models/{name}.json",
        files=needs("models/{name}"),
    output:
        result="{study}/models/{name}.json",
        rows="{study}/models/{name}.parquet",
    log:
        "{study}/logs/models/{name}.log",
    shell:
        "{STEP} estimate {input.ticket:q} {output[0]:q} 2>{log:q}"
