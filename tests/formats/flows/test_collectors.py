"""One flow, as each collector writes it."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tocsin.domain.errors import InputError
from tocsin.formats.files.hints import Columns
from tocsin.formats.flows.reading import read_flows

T, A, B = 1_767_571_200, "10.0.0.1", "2001:db8::2"
DAY = "2026-01-05"
_GOFLOW = {"type": "IPFIX", "time_received_ns": (T + 70) * 10**9, "sampling_rate": 10, "bytes": 90}
_GOFLOW |= {"time_flow_start_ns": T * 10**9, "time_flow_end_ns": (T + 2) * 10**9, "packets": 1}
_GOFLOW |= {"src_addr": A, "dst_addr": B, "proto": "TCP", "src_port": 40000, "dst_port": 22}
_NFDUMP = {"first": f"{DAY}T00:00:00.000", "last": f"{DAY}T00:00:02.000", "in_packets": 10}
_NFDUMP |= {"in_bytes": 900, "proto": 6, "src_port": 22, "dst_port": 40000}
_SURICATA = {"start": f"{DAY}T00:00:00.000000+0000", "end": f"{DAY}T00:00:02.000000+0000"}
_SURICATA |= {"pkts_toserver": 6, "pkts_toclient": 4, "bytes_toserver": 500, "bytes_toclient": 400}
_EVE = {"timestamp": f"{DAY}T00:01:00+0000", "src_ip": A, "dest_ip": B, "dest_port": 22}
_AWS = f"2 123456789010 eni-1a {A} {B} 40000 22 6 10 900 {T} {T + 2} ACCEPT OK\n"
_AWS += f"2 123456789010 eni-1a - - - - - - - {T} {T + 2} - NODATA\n"
WRITTEN = {
    "goflow2": json.dumps(_GOFLOW),
    "nfdump json": json.dumps([_NFDUMP | {"src6_addr": B, "dst4_addr": A}], indent=1),
    "nfdump 1.7.4": "ts,te,td,sa,da,sp,dp,pr,flg,ipkt,ibyt\n"
    f"{DAY} 00:00:00,{DAY} 00:00:02,2.000,{A},{B},40000,22,TCP,...AP.SF,10,900\n"
    "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,900,10,0,0,0\n",
    "nfdump 1.7.8": "firstSeen,duration,proto,srcAddr,srcPort,dstAddr,dstPort,packets,bytes,flows\n"
    f"{DAY} 00:00:00.000,2.000,6,{A},40000,{B},22,10,900,1\n",
    "pmacct": "SRC_IP,DST_IP,SRC_PORT,DST_PORT,PROTOCOL,TIMESTAMP_START,TIMESTAMP_END,"
    "PACKETS,BYTES\n"
    f"{A},{B},40000,22,tcp,{DAY} 00:00:00.000000,{DAY} 00:00:02.000000,10,900\n",
    "zeek": "#separator \\x09\n#path\tconn\n#fields\tts\tid.orig_h\tid.orig_p\tid.resp_h\t"
    "id.resp_p\t"
    "duration\torig_pkts\torig_ip_bytes\tresp_pkts\tresp_ip_bytes\n#types\ttime\n"
    f"{T}.000000\t{A}\t20\t{B}\t22\t2.0\t10\t900\t-\t-\n#close\t2026\n",
    "suricata": json.dumps(_EVE | {"event_type": "alert"})
    + f"\n{json.dumps(_EVE | {'event_type': 'flow', 'proto': 'TCP', 'flow': _SURICATA})}\n",
    "aws": _AWS,
    "aws with a header": "version account-id interface-id srcaddr dstaddr srcport dstport protocol "
    f"packets bytes start end action log-status\n{_AWS}",
}


@pytest.mark.parametrize("newline", ["\n", "\r\n"], ids=["unix", "windows"])
@pytest.mark.parametrize("collector", WRITTEN)
def test_each_collector_gives_the_same_flow(collector, newline):
    reading = read_flows(WRITTEN[collector].replace("\n", newline), Columns(), "UTC")
    [record], hosts = reading.flows.records, reading.flows.hosts
    assert (reading.problems, hosts[record["source"]], hosts[record["target"]]) == ([], A, B)
    facts = record[["start", "length", "port", "flows", "packets", "bytes"]].tolist()
    assert facts == (T * 10**6, 2 * 10**6, 22, 1, 10, 900)


def test_bad_rows_are_named_and_the_others_kept():
    text = f"time,source,target,bytes\n{T},a,b,1\n{T},,b,1\nsoon,a,b,1\n{T},a,b,-5"
    reading = read_flows(text, Columns(), "UTC")
    causes = {each.row: each.cause for each in reading.problems}
    assert ("source" in causes[3], "soon" in causes[4], "bytes" in causes[5]) == (True,) * 3
    assert reading.lines.tolist() == [2]
    with pytest.raises(InputError, match='needs a target, and the fields are "source"'):
        read_flows(f'{{"time": {T}, "source": "a"}}', Columns(), "UTC")


@given(st.sampled_from(list(WRITTEN.values())), st.integers(0, 400), st.text(max_size=6))
def test_a_damaged_file_is_read_or_refused_with_a_reason(text, at, noise):
    try:
        records = read_flows(text[:at] + noise + text[at + 1 :], Columns(), "UTC").flows.records
    except InputError as error:
        cause = str(error)
    else:
        cause = all((records[name] >= 0).all() for name in ("length", "flows", "bytes"))
    assert cause
