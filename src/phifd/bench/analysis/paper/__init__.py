"""The paper's published values and claims, against the records."""
