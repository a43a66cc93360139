"""Measuring a run, with one code for every method: errors, condition numbers, time and memory."""
