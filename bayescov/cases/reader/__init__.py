"""The steps of `read_cases`, in order.

files, text, workbooks, formats    bytes to a grid of cells, or to a data frame
table, triangles                   the grid to columns under their headings
date_columns, timing               which columns give each row's period
report_columns                     which gives the day on which it became known
columns, linelists, layout         which hold counts and labels, in a long table, a wide one or a line list
regions, measures, lines, ratios   the rows that were asked for, their counts as numbers, and whether those add up
releases, totals, combine          several rows for a period to one count, with its history
spans, reach, assemble             each count's first and last day, how far zeros go, and those counts to `Cases`

``extract`` runs the last three, and ``options`` holds the checked arguments.
"""
