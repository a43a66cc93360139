# Rules get it through a function, since Snakemake would read braces in a string as wildcards.
REPORT = [*PYTHON, "phifd.report", JOBS.suite]


# These take seconds, so they stay off a cluster's queue.
localrules:
    figure,
    tables,
    page,
    summary,


rule figure:
    input:
        lambda wildcards: JOBS.markers(wildcards.figure),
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
        digest=lambda wildcards: JOBS.digest(wildcards.figure),
    shell:
        "{params.command:q} figure {wildcards.figure:q} >{log:q} 2>&1"


rule tables:
    input:
        lambda _: JOBS.markers(),
    output:
        [
            report(RESULTS / f"{name}.csv", category="Tables", labels={"table": name})
            for name in ("runs", "orders", "reproduction", "races", "solvers")
        ],
        RESULTS / "orders.md",
        RESULTS / "orders.tex",
    log:
        RESULTS / "logs/tables.log",
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
        digest=lambda _: JOBS.digest(),
    shell:
        "{params.command:q} tables >{log:q} 2>&1"


rule page:
    input:
        lambda _: JOBS.markers(),
    output:
        report(RESULTS / "report.html", category="Report"),
    log:
        RESULTS / "logs/page.log",
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
        digest=lambda _: JOBS.digest(),
    shell:
        "{params.command:q} page >{log:q} 2>&1"


rule summary:
    """Fails if any run did, but only once everything else has been made."""
    input:
        lambda _: JOBS.markers(),
        lambda _: expand(rules.figure.output, figure=JOBS.figures),
        rules.tables.output,
        rules.page.output,
    output:
        touch(RESULTS / "passed"),
    log:
        SUMMARY,
    retries: 0
    conda:
        ENVIRONMENT
    params:
        command=lambda _: REPORT,
    shell:
        "{params.command:q} summary >{log:q} 2>&1"
