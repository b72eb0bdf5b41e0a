rule simulate:
    """Run a chunk of one cell's replications."""
    input:
        ticket="{study}/.work/tickets/cells/{cell}.json",
    output:
        "{study}/.work/chunks/{cell}-{start}-{stop}.json",
    log:
        "{study}/logs/chunks/{cell}-{start}-{stop}.log",
    shell:
        "{STEP} simulate {input.ticket:q} {output[0]:q} 2>{log:q}"


rule summarize:
    """Gather a simulation's chunks into its table."""
    input:
        ticket="{study}/.work/tickets/simulations/{name}.json",
        files=needs("simulations/{name}"),
    output:
        result="{study}/simulations/{name}.json",
        table="{study}/simulations/{name}.csv",
    log:
        "{study}/logs/simulations/{name}.log",
    shell:
        "{STEP} summarize {input.ticket:q} {output[0]:q} 2>{log:q}"
