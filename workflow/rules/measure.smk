localrules:
    select,


rule measure:
    """Measure one run, or those runs of a batch that have no current record."""
    input:
        SUITE.inputs,
    output:
        touch(RESULTS / "{job}"),
    log:
        RESULTS / "logs/measure/{job}.log",
    wildcard_constraints:
        job=r"batches/[^/]+\.done|runs/.+\.json",
    conda:
        ENVIRONMENT
    threads: SUITE.threads
    resources:
        attempt=lambda wildcards, attempt: attempt,
        mem_mb=SUITE.resource("mem_mb"),
        mem_mb_per_cpu=SUITE.resource("mem_mb_per_cpu"),
        runtime=SUITE.resource("runtime"),
        tasks=SUITE.resource("tasks"),
        mpi=SUITE.resource("mpi"),
    params:
        command=lambda wildcards: [
            *BENCH,
            "execution.supervisor",
            job_file(SUITE.store, wildcards.job),
        ],
    shell:
        "exec {params.command:q} $PPID"
        " {resources.attempt} {resources.runtime} {resources.mem_mb} >{log:q} 2>&1"


SUITE.keep_timed_jobs_alone(rules.measure.rule)


rule select:
    """The records of a method on one case and grid, one a line: runs/CASE/METHOD/nN[.STUDY].jsonl."""
    input:
        lambda wildcards: SUITE.selected(f"runs/{wildcards.runs}.jsonl"),
    output:
        RESULTS / "runs/{runs}.jsonl",
    log:
        RESULTS / "logs/select/{runs}.log",
    conda:
        ENVIRONMENT
    shell:
        "cat {input:q} >{output:q} 2>{log:q}"
