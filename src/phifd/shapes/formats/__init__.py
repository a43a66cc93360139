"""Readers of the files that hold shapes: arrays, images, polygons and surfaces."""
