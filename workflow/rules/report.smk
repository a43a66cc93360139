# Rules get it through a function, since Snakemake would read braces in a string as wildcards.
REPORT = [*BENCH, "workflow.reporting", RESULTS / "jobs/plan.pickle"]


# These take seconds, so they stay off a cluster's queue.
localrules:
    figure,
    tables,
    page,
    summary,


rule figure:
    input:
        lambda wildcards: SUITE.records(f"figure/{wildcards.figure}"),
    output:
        report(FIGURES / "{figure}.png", category="Figures", labels={"figure": "{figure}"}),
        FIGURES / "{figure}.pdf",
        RESULTS / "data/{figure}.dat",
    log:
        RESULTS / "logs/figure/{figure}.log",
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
    shell:
        "{params.command:q} figure/{wildcards.figure:q} >{log:q} 2>&1"


rule tables:
    input:
        lambda _: SUITE.records(),
    output:
        [report(path, category="Tables", labels={"table": path.name}) for path in SUITE.tables],
    log:
        RESULTS / "logs/tables.log",
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
    shell:
        "{params.command:q} tables >{log:q} 2>&1"


rule page:
    input:
        lambda _: SUITE.records(),
    output:
        report(RESULTS / "report.html", category="Report"),
    log:
        RESULTS / "logs/page.log",
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
    shell:
        "{params.command:q} page >{log:q} 2>&1"


rule summary:
    """Fails if a run did that is no known shortfall, but only once everything else has been made."""
    input:
        lambda _: SUITE.records(),
        lambda _: expand(rules.figure.output, figure=SUITE.reporting.figures),
        rules.tables.output,
        rules.page.output,
    output:
        touch(RESULTS / "passed"),
    log:
        SUITE.summary,
    retries: 0
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
    shell:
        "{params.command:q} summary >{log:q} 2>&1"
