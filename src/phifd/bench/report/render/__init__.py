"""Charts laid out once, for print and for the page, and painted by Matplotlib for print."""
