# Files are written whole or not at all, and each suite has a lock that cannot go stale. So after a
# kill, running again is all it takes.
nolock: true
rerun-incomplete: true
keep-going: true
scheduler: greedy
rerun-triggers: mtime # all other changes are found from the results themselves
logger: phifd # one line of progress
