# `--workflow-profile profiles/slurm`. The rule `measure` asks for each job's cores, memory and time.
executor: slurm
jobs: 100
retries: 2 # each with twice the memory and time
local-cores: 2 # for figures and tables
latency-wait: 60
slurm-init-seconds-before-status-checks: 10
slurm-pass-command-as-script: true

# As in the default profile, which this one replaces.
nolock: true
rerun-incomplete: true
keep-going: true
scheduler: greedy
rerun-triggers: mtime # all other changes are found from the results themselves
logger: phifd # one line of progress
