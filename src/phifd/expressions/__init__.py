"""Formulas that users type: parsing, evaluating and differentiating them."""
