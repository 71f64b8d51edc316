"""Text that was written to be read by people."""

import pytest

from ldfenv import InputError

REPLY = "64 bytes from 10.0.0.1: icmp_seq={} ttl=64 time={} ms\n"
PING = "PING host (10.0.0.1) 56(84) bytes of data.\n{}\n--- host ping statistics ---\n3 packets transmitted\n"
WINDOWS_REPLY = "Reply from 10.0.0.1: bytes=32 time{}ms TTL=64\n"
WINDOWS_PING = "\nPinging 10.0.0.1 with 32 bytes of data:\n{}\nPing statistics:\n    Packets: Sent = 3, Received = 3\n"
VMSTAT = """\
procs -----------memory---------- -system-- ---cpu--
 r  b   swpd   free   buff  cache   in   cs us sy id
 2  0      0 230081   3000 108328   89    4 10  2 88
 1  0      0 230072   3000 108328 1163    6 41  8 49
"""
IPERF = """\
Connecting to host 10.0.0.1, port 5201
[  5] local 10.0.0.2 port 43210 connected to 10.0.0.1 port 5201
[ ID] Interval           Transfer     Bitrate         Retr  Cwnd
[  5]   0.00-1.00   sec   112 MBytes   941 Mbits/sec    0    400 KBytes
[  5]   1.00-2.00   sec   111 MBytes   933 Mbits/sec    2    410 KBytes
[  5]   2.00-3.00   sec   110 MBytes   925 Mbits/sec    0    420 KBytes
- - - - - - - - - - - - - - - - - - - - - - - - -
[ ID] Interval           Transfer     Bitrate         Retr
[  5]   0.00-3.00   sec   333 MBytes   933 Mbits/sec    2             sender
[  5]   0.00-3.04   sec   331 MBytes   913 Mbits/sec                  receiver
"""


def ping(lost):
    return PING.format(REPLY.format(1, 4) + lost + "\n" + REPLY.format(3, 6))


@pytest.mark.parametrize(
    ("text", "key", "line", "values"),
    [
        ("frame=1 ms=4\nframe=2 timeout=1\nframe=3 ms=6", "ms", 2, [4, 0, 6]),
        ("frame=1 timeout=1\nframe=2 ms=4\nframe=3 ms=6", "ms", 1, [0, 4, 6]),
        ("threads=4 seed=1\nframe=1 ms=4\nframe 2 was dropped\nframe=3 ms=6", "ms", 3, [4, 0, 6]),
        ("ms=4\ntimeout=1\nms=6", "ms", 2, [4, 0, 6]),
        (ping("Request timeout for icmp_seq 2"), "time", 3, [4, 0, 6]),
        (ping("From 10.0.0.2 icmp_seq=2 Destination Host Unreachable"), "time", 3, [4, 0, 6]),
        (WINDOWS_PING.format("".join(map(WINDOWS_REPLY.format, ["=4", "<1", "=6"]))), "time", 4, [4, 0, 6]),
        (WINDOWS_PING.format("Request timed out.\n" + WINDOWS_REPLY.format("=4") * 2), "time", 3, [0, 4, 4]),
    ],
)
def test_a_record_without_the_key_is_an_empty_cell(read, text, key, line, values):
    with pytest.raises(InputError, match=f"line {line}: .* missing ="):
        read(text, key)
    assert read(text, key, missing="zero").values.tolist() == values
    skipped = read(text, key, missing="skip")
    assert skipped.values.tolist() == [value for value in values if value]
    assert line in [left_out.line for left_out in skipped.left_out]
    assert sum(skipped.account.values()) == len(text.splitlines())


def test_where_chooses_among_records_with_different_keys(read):
    column = read("event=job ms=4\nevent=gc pause=9\nevent=job ms=6", "ms", where={"event": "job"})
    assert column.values.tolist() == [4, 6]
    assert column.account == {"value": 2, "not chosen by where": 1}


def test_a_record_may_take_a_line_for_each_key(read):
    column = read("size=4\ntype=B\nsize=9\ntype=I\nsize=6\ntype=B", "size", where={"type": "B"})
    assert column.values.tolist() == [4, 6]
    assert column.account == {"value": 2, "of another column": 3, "not chosen by where": 1}
    with pytest.raises(InputError, match="do not pair"):
        read("size=4\nsize=9\ntype=I\ntype=B", "size", where={"type": "B"})


def test_a_key_given_twice_on_a_line_is_refused(read):
    with pytest.raises(InputError, match=r'line 2: .*"5 and 6" is not a number'):
        read("ms=4\nms=5 ms=6\nms=7", "ms")


def test_a_wrong_name_for_a_log_lists_its_keys(read):
    with pytest.raises(InputError, match="icmp_seq, ttl, time"):
        read(ping("Request timeout for icmp_seq 2"), "ms")


def test_vmstat_is_read_past_its_repeated_headers(read):
    with pytest.warns(UserWarning, match="the header again"):
        assert read(VMSTAT * 2, "cs").values.tolist() == [4, 6, 4, 6]


def test_the_advice_for_free_text_works(read):
    with pytest.raises(InputError, match="add skip = 3"):
        read(IPERF, 7)
    with pytest.raises(InputError, match="add footer = 4"):
        read(IPERF, 7, skip=3)
    assert read(IPERF, 7, skip=3, footer=4).values.tolist() == [941, 933, 925]
