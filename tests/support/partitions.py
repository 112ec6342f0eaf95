"""What a detect worker does with a partition, step by step."""

import numpy as np

from tocsin.domain.log.changes import Changes, States
from tocsin.engine.state.status import version_of


async def saved_streams(partition, version=version_of):
    return [each async for some in partition.load(version) for each in some]


def creating(states):
    """Changes that create streams with these states, in slots from 0."""
    slots = {name: slot for slot, name in enumerate(states)}
    own = States(
        np.arange(len(slots)), np.empty((len(slots), 0), "u1"), dict(enumerate(states.values()))
    )
    return Changes(settings=dict.fromkeys(states, "{}"), slots=slots, states=[own])
