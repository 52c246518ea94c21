import numpy as np
import pandas as pd
import pytest

from iotsim.errors import InputError
from iotsim.importers.columns.select import TableOptions
from iotsim.importers.path_loss_table import read_links


@pytest.fixture
def links(tmp_path):
    def links(text):
        (tmp_path / "links.csv").write_text(text)
        return read_links(tmp_path / "links.csv", TableOptions("radio"))

    return links


def test_labels_keep_their_order_and_blanks_take_defaults(links, tmp_path):
    table = links(
        "device,gateway,loss_db,channel,sigma_db\nz,g2,120.5,,\na,g1,99,0,3\nz,g2,1,2,0\n"
    )
    frame = pd.read_csv(tmp_path / "links.csv")
    for each in (table, read_links(frame, TableOptions("radio"))):
        assert (each.device_labels, each.gateway_labels) == (["z", "a"], ["g2", "g1"])
        assert each.groups is None and not each.notes
        assert each.devices.tolist() == each.gateways.tolist() == [0, 1, 0]
        assert each.channels.tolist() == [-1, 0, 2]
        assert each.loss_db.tolist() == [120.5, 99, 1]
        np.testing.assert_array_equal(each.sigma_db, [np.nan, 3, 0])


def test_each_group_has_its_own_labels(links):
    table = links("group;device;gateway;Path loss (dB)\nb;0;g;120,125\na;0;g;2\nb;0;h;3\n")
    assert (table.groups, table.device_labels) == (["b", "a"], ["0", "0"])
    assert table.devices.tolist() == [0, 1, 0] and table.loss_db[0] == 120.125


@pytest.mark.parametrize(
    ("row", "says"),
    [
        ("a,g,101,,", "line 3.*repeats the link of line 2"),
        ("b,g,-101,,", "line 3.*is negative"),
        ("b,g,,,", "line 3.*gives no loss"),
        ("b,,100,,", "line 3.*names no gateway"),
        ("b,g,100,868.1,", "line 3.*Number channels from 0"),
        ("b,g,100,,-2", "line 3.*standard deviation"),
    ],
)
def test_a_wrong_row_is_named(links, row, says):
    with pytest.raises(InputError, match=says):
        links(f"device,gateway,loss_db,channel,sigma_db\na,g,100,,\n{row}\n")


def test_a_received_power_is_not_taken_for_a_loss(links):
    with pytest.raises(InputError, match="dbm"):
        links("device,gateway,loss_dbm\na,g,100\n")
