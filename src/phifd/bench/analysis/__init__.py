"""What the records say: orders, work–precision, ranks, the paper's values, and the gate."""
