rule ingest:
    """Read the data file."""
    input:
        ticket="{study}/.work/tickets/ingest.json",
        files=needs("ingest"),
    output:
        "{study}/.work/table.parquet",
    log:
        "{study}/logs/ingest.log",
    shell:
        "{STEP} ingest {input.ticket:q} {output[0]:q} 2>{log:q}"
