import numpy as np
import pytest

from fidiag import FidiagError, read

TEXT = "Tf [degC],tf [K],T (inlet),Flow  rate (l/s),y[0],y[1]\n1,2,3,4,5,6\n0,0,0,0,0,0\n"


@pytest.mark.parametrize(
    ("asked", "value"),
    [
        ("Tf [degC]", 1),
        ("Tf", 1),
        ("tf", 2),
        ("TF[DEGC]", 1),
        ("T", 3),
        (" flow rate ", 4),
        ("flow rate [l/s]", 4),
        ("y[1]", 6),
    ],
)
def test_a_channel_is_named_as_it_was_asked_for(saved, asked, value):
    assert read(saved(TEXT), outputs=asked).y.sel(output=asked)[0] == value


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("TF", "ambiguous.*columns 0, 1"),
        ("T (outlet)", r"Did you mean 'T \(inlet\)'"),
        ("y[2]", "no column"),
        (6, "numbered 0 to 5"),
        (-1, "numbered 0 to 5"),
        (1.5, "name or its 0-based number"),
        ([0, "Tf"], "Ask for it once"),
    ],
)
def test_a_doubtful_column_is_refused(saved, asked, message):
    with pytest.raises(FidiagError, match=message):
        read(saved(TEXT), outputs=asked)


def test_numbers_and_mappings(saved):
    data = read(saved(TEXT), inputs={"pump": 3, "cold": "T"}, outputs=np.arange(2))
    assert data.u[0].values.tolist() == [4, 3]
    assert list(data.input) == ["pump", "cold"]
    assert list(data.input_unit) == ["l/s", ""]
    assert list(data.output) == ["Tf [degC]", "tf [K]"]
    assert "columns" not in data.attrs


def test_repeated_names_take_their_group(saved):
    path = saved("Tank 1,,Tank 2,\nlevel,flow,level,flow\n1,2,3,4\n0,0,0,0\n")
    assert read(path, outputs="Tank 2 flow").y[0, 0] == 4
    with pytest.raises(FidiagError, match="ambiguous"):
        read(path, outputs="flow")


def test_a_headerless_file_remembers_its_columns(saved):
    path = saved("7 1 2\n3 4 5\n")
    first = read(path, inputs=[2], outputs=range(2))
    assert first.attrs["columns"] == {"u1": 2, "y1": 0, "y2": 1}
    names = {"inputs": "u1", "outputs": ["y1", "y2"]}
    assert read(path, **names, columns=first.attrs["columns"]).identical(first)
    with pytest.raises(FidiagError, match="0-based number"):
        read(path, **names)
    headed = saved("u1,y1,y2\n7,1,2\n3,4,5\n")
    assert read(headed, **names, columns=first.attrs["columns"]).u[0, 0] == 7


def test_without_outputs_every_other_signal_is_one(saved):
    data = read(saved(",time,a,mode,b\n0,0,5,on it,1\n1,2,3,x,2\n2,4,4,x,0\n"), inputs="b")
    assert list(data.output) == ["a"]
    assert data.attrs["dt"] == 2


def test_columns_from_a_generator_serve_every_file(saved):
    path = saved("a,b\n1,5\n3,4\n")
    assert read([path, path], outputs=iter("b")).y.values.ravel().tolist() == [5, 4, 5, 4]


def test_repeated_names_are_numbered_and_found_again(saved):
    path = saved("a,SPARE,b,SPARE\n1,2,3,4\n0,0,0,0\n")
    data = read(path)
    assert list(data.output) == ["a", "SPARE #1", "b", "SPARE #2"]
    assert read(path, outputs=data.output.values).identical(data)
