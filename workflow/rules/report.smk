rule report:
    """Render the reports and record their provenance."""
    input:
        ticket="{study}/.work/tickets/report.json",
        files=needs("report"),
    output:
        html="{study}/report.html",
        latex="{study}/report.tex",
        provenance="{study}/provenance.json",
    log:
        "{study}/logs/report.log",
    shell:
        "{STEP} report {input.ticket:q} {output[0]:q} 2>{log:q}"
