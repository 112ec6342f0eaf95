"""What every route needs: access, bodies, parameters and error replies.

It knows no route, and not the shared `Service`.
"""
