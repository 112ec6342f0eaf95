"""The body of `POST /v1/observations`, in which nothing is guessed.

It builds on `tables`, `rows` and `cells`, and not on `files`.
"""
