"""report.html, from its Jinja templates."""
