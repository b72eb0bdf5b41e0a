rule test:
    """Run one test."""
    input:
        ticket="{study}/.work/tickets/tests/{name}.json",
        files=needs("tests/{name}"),
    output:
        "{study}/tests/{name}.json",
    log:
        "{study}/logs/tests/{name}.log",
    shell:
        "{STEP} test {input.ticket:q} {output[0]:q} 2>{log:q}"
