"""The regression gate: records against declarations, the paper and a baseline."""
