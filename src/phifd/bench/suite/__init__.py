"""Suite files, the runs that they ask for, and where the records of those lie."""
