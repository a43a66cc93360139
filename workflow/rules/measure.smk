rule measure:
    """Carry out those runs of a batch that have no current record. Timed ones take every core."""
    output:
        touch(RESULTS / "batches/{batch}.done"),
    log:
        RESULTS / "logs/measure/{batch}.log",
    conda:
        ENVIRONMENT
    threads: lambda wildcards: JOBS.batches[wildcards.batch].cores(workflow.cores)
    params:
        batch=lambda wildcards, output: Path(output[0]).with_suffix(".json"),
    shell:
        "{PYTHON:q} phifd.study.supervisor {params.batch:q} >{log:q} 2>&1"
