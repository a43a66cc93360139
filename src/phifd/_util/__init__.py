"""Helpers that know nothing of the mathematics: arrays, files, text and the machine."""
