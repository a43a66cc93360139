"""Charts drawn by Matplotlib: as figures for print, and as SVG for the page."""
