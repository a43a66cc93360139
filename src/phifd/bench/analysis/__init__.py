"""What the records say: orders, the reproduction, races, verdicts and the regression gate."""
