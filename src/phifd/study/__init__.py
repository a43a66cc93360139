"""From a suite file to records on disk: the plan, its batches, and the processes that run them."""
