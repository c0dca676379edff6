"""The steps of `read_cases`, in order.

files, text       bytes to a grid of cells
table             the grid to columns under their headings
columns, layout   which hold dates, counts and labels, in a long table or a wide one
regions           the rows of the region asked for
combine           several rows a day to one count
assemble          those counts to `Cases`

``extract`` runs the last three, and ``options`` holds the checked arguments.
"""
