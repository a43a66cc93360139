"""What a suite shows: figures, tables, the HTML report and the closing summary."""
