"""The steps of `read_cases`, in order.

files, text, workbooks, formats    bytes to a grid of cells, or to a data frame
table, triangles                   the grid to columns under their headings
date_columns, timing               which columns give each row's period and its release
columns, linelists, layout         which hold counts and labels, in a long table, a wide one or a line list
regions, measures, lines           the rows that were asked for, and their counts as numbers
releases, totals, combine          several rows for a period to one count, with its history
spans, assemble                    each count's first and last day, and those counts to `Cases`

``extract`` runs the last three, and ``options`` holds the checked arguments.
"""
