# `snakemake --cores N [--config suite=NAME]`. The workflow itself ships with the package.
include: "workflow/Snakefile"


rule default:
    default_target: True
    input:
        rules.all.input,
