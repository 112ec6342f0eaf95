"""One cell or one column of text to dates, times and numbers.

It knows nothing of rows, tables or streams.
"""
