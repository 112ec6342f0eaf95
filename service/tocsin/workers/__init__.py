"""The processes that turn logged observations into alarms, models and notifications.

They use `engine` and `store`, and meet each other only in the store.
"""
