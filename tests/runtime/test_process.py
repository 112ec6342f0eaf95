"""What a process of the service logs of its event loop's errors."""

import asyncio
import socket

import pytest
import uvloop

from tocsin.runtime.process import report_loop_error


def test_only_a_write_to_a_closed_socket_stays_out_of_the_log(caplog):
    async def fail_twice():
        loop, (ours, theirs) = asyncio.get_running_loop(), socket.socketpair()
        with theirs:
            transport, _ = await loop.create_connection(asyncio.Protocol, sock=ours)
            transport.abort()
            await asyncio.sleep(0.01)
        with pytest.raises(RuntimeError) as closed:
            transport.write(b"alert")
        report_loop_error(loop, {"message": "a dead peer", "exception": closed.value})
        report_loop_error(loop, {"message": "a bug", "exception": RuntimeError("ours")})

    uvloop.run(fail_twice())
    assert [each.message for each in caplog.records] == ["a bug"]
