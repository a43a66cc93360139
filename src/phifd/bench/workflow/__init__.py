"""All that the Snakefile needs to know of a suite, so that its rules hold no logic.

Snakemake orders, places and retries the jobs. What is out of date is decided here, from the
contents of the results alone, so that it holds in any copy of them.
"""
