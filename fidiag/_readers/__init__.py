"""Log files as people save them.

`formats` opens any source as a `Table` of raw cells. `log` picks its columns (`names`), parses
them (`numbers`) and puts them on a time axis (`time`), a batch at a time.
"""
