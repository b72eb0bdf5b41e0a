rule transform:
    """Apply the transforms and validate the panel."""
    input:
        ticket="{study}/.work/tickets/transform.json",
        files=needs("transform"),
    output:
        "{study}/data/panel.parquet",
    log:
        "{study}/logs/transform.log",
    shell:
        "{STEP} transform {input.ticket:q} {output[0]:q} 2>{log:q}"
