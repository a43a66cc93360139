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
        digest=lambda wildcards: JOBS.digest(wildcards.figure),
    shell:
        "{PYTHON:q} phifd.report {JOBS.suite:q} figure {wildcards.figure:q} >{log:q} 2>&1"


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
        digest=lambda _: JOBS.digest(),
    shell:
        "{PYTHON:q} phifd.report {JOBS.suite:q} tables >{log:q} 2>&1"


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
        digest=lambda _: JOBS.digest(),
    shell:
        "{PYTHON:q} phifd.report {JOBS.suite:q} page >{log:q} 2>&1"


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
    shell:
        "{PYTHON:q} phifd.report {JOBS.suite:q} summary >{log:q} 2>&1"
