"""What a suite shows: figures, tables, report.html and the closing summary.

`outputs` lists the files. A function in `studies/` turns a study's curves into a chart, which is
plain data (`model`), and `render/` draws that. `html/` puts the figures on one page, with the
`findings` and the `tables`.
"""
