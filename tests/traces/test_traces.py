import pytest

from ldfenv import InputError, load_scenario
from ldfenv.systems.streams import workload_stream


@pytest.fixture
def trace(write):
    def load(content, column="time", extra=""):
        write("plant/data/t.csv", content)
        workload = f'{{ distribution = "trace", file = "data/t.csv", column = "{column}"{extra} }}'
        path = write("plant/s.toml", f'period = 9\n[[users]]\nname = "a"\nrequirement = 0\nworkload = {workload}')
        return load_scenario(path).system.users[0].workload.values.tolist()

    return load


@pytest.mark.parametrize(
    "content",
    [
        "id,time\n1,1.5\n2,1200.25\n",
        "time\n1.5\n1200.25",
        "time\n1,5\n1200,25\n",
        "id;time\r\n1;1,5\r\n2;1.200,25\r\n",
        'id,time\n1,"1,5"\n2,"1200,25"\n',
        'id,time\n1,1.5\n2,"1,200.25"\n',
        "sep=;\nid;time\n1;1.5\n2;1 200.25\n",
        "id\tTIME \n1\t15e-1\n2\t1200.25\n".encode("utf-16"),
        "Time\nMeasured in May, by night\n\nid, Time\n\n1, 1.5\n,\n2, 1200.25\n\n".encode("utf-8-sig"),
        "größe;time\nä;1,5\nö;1200,25\n".encode("cp1252"),
        "time,other\n1.5,1\n1200.25,2\n,3\n",
        "# time,other\n1.5,1\n# a comment\n1200.25,2\n",
        'note,time\n"two\nlines",1.5\n# 2,1200.25\n',
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(trace, content):
    assert trace(content) == [1.5, 1200.25]


@pytest.mark.parametrize(("name", "page"), [("Время", "cp1251"), ("時間", "cp932"), ("durée", "cp1252")])
def test_a_column_is_found_in_any_script_and_code_page(trace, name, page):
    assert trace(f"n;{name}\n1;2,5\n".encode(page), name) == [2.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id;time\n1;1,234\n", 'line 2: "1,234" could be a decimal or thousands'),
        ("id;time\n1;1.234\n", "could be a decimal or thousands"),
        ("id,time\n1,1,5\n", "line 2: 3 cells, but the header has 2"),
        ("id;time\n1;1,5\n2;2.5\n", "line 3"),
        ("id,time\n1,-2\n", "not negative"),
        ("id,time\n1,NaN\n", '"NaN" is not a number'),
        ("id,time\n1,1e999\n", "finite"),
        ("id,time\n1,\n2,3\n", "line 2: .* empty"),
        ("id,time\n1,2\nTotal,2\n", "summary"),
        (",id,time\n,1,2\n,Total,2\n,a,2\n,b,2\n,c,2\n", "line 3: .* summary"),
        ("id\ttime\n0,5\t1.234\n", "could be a decimal or thousands"),
        ('id,time\n"a,2\nb,3\nc",4\n', "swallowed"),
        ("id,tiem\n1,2\n", 'Did you mean "tiem"'),
        ("time,Time\n1,2\n", "more than one column"),
        ("1,2\n3,4\n", "header row"),
        ("id,time\n", "no values"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(trace, content, message):
    with pytest.raises(InputError, match=rf's\.toml: user "a", workload: .*t\.csv.*{message}'):
        trace(content)


def test_a_stated_decimal_mark_and_scale_are_followed(trace):
    assert trace("id;time\n1;1,234\n", extra=', decimal = ","') == [1.234]
    assert trace("id;time\n1;1,234\n", extra=', decimal = ".", scale = 0.5') == [617]


@pytest.mark.parametrize(
    ("joint", "pairs"), [("true", {(1, 10), (2, 20)}), ("false", {(1, 10), (2, 20), (1, 20), (2, 10)})]
)
def test_joint_columns_are_resampled_by_row(write, joint, pairs):
    write("t.csv", "a,b\n1,10\n2,20\n")
    user = '[[users]]\nname = "{0}"\nrequirement = 0\n'
    user += 'workload = {{ distribution = "trace", file = "t.csv", column = "{0}", joint = {1} }}\n'
    system = load_scenario(write("s.toml", "period = 9\n" + user.format("a", joint) + user.format("b", joint))).system
    assert set(map(tuple, system.sampler.draw(workload_stream(0), 200).tolist())) == pairs
