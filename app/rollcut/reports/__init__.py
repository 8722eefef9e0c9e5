"""Words, tables, figures and pages, from the solvers' data.

The commands take a `Report` for each kind of result, the `Record` of how it came about,
`summarise` and `write_results`.
"""
