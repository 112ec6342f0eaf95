"""What each collector calls the fields of a flow. Names are compared in lower case."""

# By field: ours, then those of goflow2, nfdump, pmacct, Zeek, Suricata and AWS.
_SPELLINGS = {
    "time": "time start time_flow_start_ns time_flow_start first t_first firstseen ts "
    "timestamp_start stamp_inserted flow.start timestamp time_received_ns",
    "duration": "duration td",
    "end": "end time_flow_end_ns time_flow_end last t_last te timestamp_end flow.end",
    "source": "source src src_addr src4_addr src6_addr srcaddr sa ip_src src_ip id.orig_h "
    "source_ip",
    "target": "target dst dst_addr dst4_addr dst6_addr dstaddr da ip_dst dst_ip id.resp_h dest_ip "
    "destination destination_ip",
    "source_port": "source_port src_port srcport sp sport port_src id.orig_p",
    "target_port": "target_port dst_port dstport dp dport port_dst id.resp_p dest_port port "
    "destination_port",
    "protocol": "protocol proto pr ip_proto",
    "flags": "flags tcp_flags flg tcp-flags",
    "packets": "packets in_packets ipkt orig_pkts flow.pkts_toserver",
    "reply_packets": "out_packets opkt resp_pkts flow.pkts_toclient",
    "bytes": "bytes in_bytes ibyt orig_ip_bytes flow.bytes_toserver",
    "reply_bytes": "out_bytes obyt resp_ip_bytes flow.bytes_toclient",
    "sampling_rate": "sampling_rate",
    "count": "count flows",
    "syn": "syn tcp.syn",
    "rst": "rst tcp.rst",
    "reply": "reply",
    "history": "history",
    "kind": "event_type log-status log_status",
    "stream": "stream",
}
FIELDS = {field: spellings.split() for field, spellings in _SPELLINGS.items()}
# These join a conversation's two directions themselves, and know who began it.
ORIENTED = ("id.orig_h", "flow.start")
# Other kinds of row hold no flow: Suricata's alerts and statistics, and AWS's NODATA.
FLOW_KINDS = ("", "-", "flow", "OK", "purge", "log")
AWS_VERSION_2 = (
    *("version", "account-id", "interface-id", "srcaddr", "dstaddr", "srcport", "dstport"),
    *("protocol", "packets", "bytes", "start", "end", "action", "log-status"),
)
