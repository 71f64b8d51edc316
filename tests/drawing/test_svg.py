"""Whatever a name holds, a figure's SVG is well-formed XML."""

import base64
from xml.etree import ElementTree

import pytest

import ldfenv
from ldfenv.drawing.style import embedded, save
from ldfenv.reports.regions import regions_figure
from ldfenv.support.display.text import printable
from ldfenv.systems import Gamma, ResourceSystem, User


def test_printable_text_has_no_character_that_xml_forbids():
    every = "".join(map(chr, range(0x110000)))
    ElementTree.fromstring(f"<a><![CDATA[{printable(every)}]]></a>")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no installed font")
def test_a_scenario_with_such_names_opens_and_is_drawn(tmp_path):
    names = ("a\ufffe--b", "c\uffff<&")
    users = [User(name=name, workload=Gamma(shape=4, scale=1)) for name in names]
    ldfenv.save_scenario(ldfenv.Scenario(ResourceSystem(9, users), [0.7, 0.7], names[0]), tmp_path / "odd.toml")
    scenario = ldfenv.load_scenario(tmp_path / "odd.toml")
    assert scenario.system.names == names
    comparison = ldfenv.compare(scenario, {names[1]: "ldf"}, periods=200, seeds=2)
    recording = ldfenv.record(scenario, "ldf", periods=9)
    for figure in (comparison.plot(), recording.plot(), regions_figure(scenario.name, ldfenv.analyze(scenario))):
        save(figure, tmp_path / "figure.svg")
        ElementTree.parse(tmp_path / "figure.svg")
        ElementTree.fromstring(base64.b64decode(embedded(figure).partition(",")[2]))
