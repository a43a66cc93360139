"""The benchmark, which is built on the library: from suite files to records and a report."""
