import pytest

from ldfenv import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("text", "keys", "values"),
    [
        ("i,time_s\n1,0.5", {"unit": "ms"}, [500]),
        ("i,time.us\n1,500", {"unit": "ms"}, [0.5]),
        ("i,time-sec\n1,0.5", {"unit": "ms"}, [500]),
        ("i,time_h\n1,0.5", {"unit": "min"}, [30]),
        ("i,size_B\n1,250", {"unit": "kbit"}, [2]),
        ("i,time\n,s\n1,0.5", {"unit": "ms"}, [500]),
        ("frame,size_bits,type\n1,9000,I\n2,2000,B\n3,3000,B", {"unit": "kbit", "where": {"type": "B"}}, [2, 3]),
        ("frame,size_bits,type\n2,2000,B\n3,3000,B", {"unit": "kbit"}, [2, 3]),
        ("frame,size,unit\n2,250,B\n3,500,B", {"unit": "kbit"}, [2, 4]),
        ("run,Zeit,Einheit\n2,4,ms\n3,1,s", {"unit": "ms"}, [4, 1000]),
    ],
)
def test_values_are_converted_from_the_unit_that_the_file_gives(read, text, keys, values):
    assert read(text, 2, **keys).values.tolist() == values


@pytest.mark.parametrize(
    "text",
    [
        *(f"i,{name}\n1,0.5" for name in ("time_ticks", "time (days)", "delay_min", "timeMs", "jobs_per_s", "jobs/s")),
        "i,size_bytes\n1,5",
        "i,value,unit\n1,5,furlongs",
        "i,value,kind\n1,5,s\n2,6,s",
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused(read, text):
    with pytest.raises(InputError, match="convert"):
        read(text, 2, unit="ms")


@pytest.mark.parametrize("text", ["0.5\n4", "latency\n0.5\n4", "response_time\n0.5\n4"])
def test_a_unit_for_numbers_that_have_none_draws_a_warning(read, text):
    with pytest.warns(UserWarning, match="has no unit, so none was converted"):
        assert read(text, unit="ms").values.tolist() == [0.5, 4]


def test_a_frame_type_is_not_shown_as_a_unit(read):
    assert read("size,type\n9000,I\n2000,B", "size", where={"type": "B"}).unit is None
