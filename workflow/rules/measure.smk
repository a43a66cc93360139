rule measure:
    """Carry out those runs of a batch that have no current record."""
    output:
        touch(RESULTS / "batches/{job}.done"),
    log:
        RESULTS / "logs/measure/{job}.log",
    conda:
        ENVIRONMENT
    threads:
        lambda wildcards: cores(
            JOBS.booking(wildcards.job), on_cluster=workflow.non_local_exec or workflow.remote_exec
        )
    resources:
        attempt=lambda wildcards, attempt: attempt,
        mem_mb=resource(JOBS, "mem_mb"),
        mem_mb_per_cpu=resource(JOBS, "mem_mb_per_cpu"),
        runtime=resource(JOBS, "runtime"),
        tasks=resource(JOBS, "tasks"),
        mpi=resource(JOBS, "mpi"),
        slurm_extra=resource(JOBS, "slurm_extra"),
    params:
        command=lambda wildcards, output: [*PYTHON, "phifd.study.supervisor"],
        order=lambda wildcards, output: Path(output[0]).with_suffix(".json"),
    shell:
        "exec {params.command:q} {params.order:q} $PPID"
        " {resources.attempt} {resources.runtime} {resources.mem_mb} >{log:q} 2>&1"
