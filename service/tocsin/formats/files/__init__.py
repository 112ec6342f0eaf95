"""Files as people save them, whose layout has to be found.

It builds on `tables`, `rows` and `cells`, and not on `requests`.
"""
