"""Writers of solutions, and the reader of their stored form."""
