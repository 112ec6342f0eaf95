"""One file for each command, with its flags.

Each imports the code that does its work when it runs.
"""

from tocsin.cli.commands import backfill, backup, demo, rank, scan, send, serve

COMMANDS = (
    serve.serve,
    scan.scan,
    send.send,
    backfill.backfill,
    rank.rank,
    demo.demo,
    backup.backup,
    backup.restore,
)
