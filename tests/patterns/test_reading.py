import pickle

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

from mcc_ray.common.errors import InputError
from mcc_ray.patterns import Pattern, design, read_pattern
from mcc_ray.patterns.designs.store import to_json

# Not its own inverse, so a transposed matrix would show.
SUBBANDS = (0, 3, 1, 4, 2)
MATRIX = (np.arange(5)[:, None] == SUBBANDS).astype(int)
ROWS = [",".join(map(str, row)) for row in MATRIX]


@pytest.mark.parametrize(
    "given",
    [
        list(SUBBANDS),
        [1, 4, 2, 5, 3],
        "[1:3:4 2 5 3]",
        np.array(SUBBANDS, np.uint8),
        np.array([[1.0, 4, 2, 5, 3]]).T,
        MATRIX,
        MATRIX.astype(bool),
        MATRIX.tolist(),
    ],
)
def test_lists_arrays_and_matrices_give_one_pattern(given):
    pattern = Pattern(name="p", subbands=given)
    assert {pattern, pickle.loads(pickle.dumps(pattern))} == {Pattern("p", SUBBANDS, base=0)}
    assert all(type(f) is int for f in pattern.subbands)


def test_the_base_is_stated_or_asked_for():
    assert "count from 1" in Pattern("p", [1, 2, 3]).notes[0]
    assert "count from 0" in Pattern("p", range(3)).notes[0]
    with pytest.raises(InputError, match="Set base"):
        Pattern("p", [1, 2, 1])
    assert Pattern("p", [1, 2, 1], base=0).subbands == (1, 2, 1)
    assert Pattern("p", [1, 2, 1], base=1).subbands == (0, 1, 0)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "needs 1"),
        ("0,1", "list of numbers"),
        ("[1:x]", "not a number"),
        ({0, 1}, "list of numbers"),
        ([0, 1, 3], "entry 3 is 3"),
        ([0, -1, 2], "entry 2 is -1"),
        ([0, 1.5, 2], "whole number"),
        ([0, float("nan")], "finite"),
        ([True, False], "not a number"),
        ([[1, 0], [0]], "differ in length"),
        (np.zeros((2, 3)), "2 by 3"),
        ([[1, 0], [1, 0]], "transposed"),
        ([[2, 0], [0, 1]], "only 0 and 1"),
    ],
)
def test_bad_subbands(given, message):
    with pytest.raises(InputError, match=f"pattern 'p'.*{message}"):
        Pattern("p", given)


def test_the_schedule_gives_each_user_a_shift():
    schedule = Pattern("p", SUBBANDS).schedule()
    assert schedule[:, 2].tolist() == [1, 4, 2, 0, 3]
    assert (np.sort(schedule) == np.arange(5)).all()


def table(headings, *columns):
    return "\n".join([headings, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


TEXTS = [
    "0,3,1,4,2",
    "0 3  1\t4 2 \n\n",
    "1;4;2;5;3;\n",
    "0\n3\n1\n4\n2\n",
    "0,\n3,\n1,\n4,\n2\n",
    "# mine\n0.0e+00\n3.0e+00\n1.0e+00\n4.0e+00\n2.0e+00\n",
    "sep=;\nslot;subband\n1;1,0\n2;4,0\n3;2,0\n4;5,0\n5;3,0\n",
    'Exported 2026\n\n"Subband","Slot"\n"3","1"\n"0","0"\n"1","2"\n"2","4"\n"4","3"\n,\n',
    ",0\n0,0\n1,3\n2,1\n3,4\n4,2\n",
    "0,0\n1,3\n2,1\n3,4\n4,2\n",
    "0,1,2,3,4\n0,3,1,4,2\n",
    "slot,0,1,2,3,4\nsubband,0,3,1,4,2\n",
    "t0,t1,t2,t3,t4\n0,3,1,4,2\n",
    "mine,0,3,1,4,2\n",
    "子带\n0\n3\n1\n4\n2\n",
    "0，3，1，4，2",
    "| slot | subband |\n| --- | --- |\n| 0 | 0 |\n| 1 | 3 |\n| 2 | 1 |\n| 3 | 4 |\n| 4 | 2 |\n",
    "p = [1 4 2 5 3]; % from MATLAB",
    "array([0, 3, 1,\n       4, 2])",
    "[" + "; ".join(ROWS) + "]",
    str(MATRIX),
    "\n".join(ROWS),
    "\n".join(["X1,X2,X3,X4,X5", *ROWS]),
    "\n".join([",0,1,2,3,4", *(f"{f},{row}" for f, row in enumerate(ROWS))]),
    "\n".join(["subband,t0,t1,t2,t3,t4", *(f"{f},{row}" for f, row in enumerate(ROWS))]),
    '{"subbands": [1, 4, 2, 5, 3], "base": 1}',
    '{"format": 1, "name": "mine", "k": 5, "base": 0, "subbands": [0, 3, 1, 4, 2], "verdict": ""}',
    "[1 4 2 5 3]",
    "p = [1:3:4, 2 : 3 : 5 3]';",
    "0:3:3 1:3:4 2",
    "pattern_id,hop\n0,0\n1,3\n2,1\n3,4\n4,2",
    "patternId,slot,subband\n7,0,0\n7,1,3\n7,2,1\n7,3,4\n7,4,2",
    *(
        f"{headings}\n1,3\n0,0\n2,1\n4,2\n3,4"
        for headings in (
            "slot_index,subband",
            "SlotNumber,SubbandIndex",
            "Slot (from 0),hop",
            "slot,subband\nindex,index",
            "slot,subband\n-,-",
            "Title,mine\nslot no.,sub-band\n[1],(-)",
        )
    ),
    "subband;time\n-;ms\n3;5\n0;0\n1;10\n4;15\n2;20",
    "subband\n(index)\n0\n3\n1\n4\n2",
    "subband,first_prb\n0,0\n3,48\n1,16\n4,64\n2,32",
    "subband,0,1,2,3,4\nslot,0,2,4,1,3",
    table("PatternName,note", SUBBANDS, ["ok"] * 5),
    table("slot,PatternIndex,power_dbm", range(5), SUBBANDS, [23.5] * 5),
    table("slot,pattern_no,comb", range(5), SUBBANDS, [0, 1, 0, 1, 0]),
    table("pattern_number,n", SUBBANDS, range(5)),
    table("pattern_id,slot", range(5), [0, 2, 4, 1, 3]),
    table("PatternName,slot,subband", ["mine"] * 5, range(5), SUBBANDS),
    table("slot,subband,subband_size", range(5), SUBBANDS, [4, 0, 3, 1, 2]),
    table("Slot #,subband", range(5), SUBBANDS),
    table("Slot # (from 1),Subband #,load %,note", range(1, 6), SUBBANDS, [9] * 5, ["ok"] * 5),
    table("slot,subband # mine", range(5), SUBBANDS),
    table("slot_index,subband", range(100, 105), SUBBANDS),
    table("SlotNo,subband", [9, 14, 19, 4, 9], SUBBANDS),
    table("time,subband", [f"{500 * t} \u00b5s" for t in range(5)], SUBBANDS),
    "time_ms;subband\n2,5;3\n0,0;0\n5,0;1\n7,5;4\n10,0;2",
]


@pytest.mark.parametrize("text", TEXTS)
def test_text_as_people_save_it(text, tmp_path):
    path = tmp_path / "mine.csv"
    for encoding, end in [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]:
        path.write_bytes(text.replace("\n", end).encode(encoding))
        assert read_pattern(path) == Pattern("mine", SUBBANDS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("subband\n", "no numbers"),
        ("0,3,,4,2", "line 1: a value is missing"),
        (",3,1,4,2", "a value is missing"),
        ("O,3,1,4,2", "line 1: 'O'"),
        ("subband\nNaN\n3\n1\n4\n2", "line 2: 'NaN'"),
        ("subband\n#DIV/0!\n3\n1\n4\n2", "line 2: '#DIV/0!'"),
        ("0\n0\n3\n1\n4\n2", "pandas"),
        ("slot\n0\n1\n2", "none of subbands"),
        ("slot,subband\n0,0\n1,2\n3,1", "slots must count up"),
        ("subband_a,subband_b\n0,1\n2,0\n1,2", "set variable"),
        ("0,3,1\n4,2", "line 2: a value is missing"),
        ("1,2,1", "Set base"),
        ("pattern_id,hop\n1,2\n1,0\n1,1\n1,3", "set variable"),
        ("when,subband\n1,2\n0,0\n2,1\n3,3", "'when' may give the order"),
        ("pattern,hop\n0,2\n1,0\n2,1\n3,3", "'hop' may give the order"),
        ("1,2\n0,0\n2,1\n3,3", "neither a list nor a square"),
        ("subband\n-\n3\n1\n4\n2", "line 2: '-'"),
        ("slot,a,b,c\n0,0,1,0\n1,0,0,1\n2,1,0,0", "Set transpose"),
        ("subband0,subband1,subband2\n0,1,0\n0,0,1\n1,0,0", "Set transpose"),
        ("pattern_id,hop\n0,1\n0,0\n1,0\n1,1", "set variable"),
        ("slot,pattern_id,hop\n0,0,2\n1,1,NaN\n2,2,1", "line 3: 'NaN'"),
        ("slot,subband\n0,0\n1,1\n0,1\n1,0", "slots must count up"),
        (table("subband,a,b,c,d,e,note", range(5), ROWS, ["ok"] * 5), "seems to be a matrix"),
        (table("subband,a,b,c,d,e", range(4, -1, -1), ROWS[::-1]), "seems to be a matrix"),
        (table(",a,b,c,d,e", [f"sb{4 - f}" for f in range(5)], ROWS[::-1]), "out of order"),
        (table("t0,t1,t10,t2,t3", ROWS), "out of order"),
        ("t4,t3,t2,t1,t0\n2,4,1,3,0", "out of order"),
        ("[1:17:2 2:2:16]", "Did you mean 1:2:17"),
        ("[1:999999999]", "longer than"),
        ('{"subbands": [0, 1', "not valid JSON"),
        ('{"a": [0, 1], "b": [1, 0]}', "set variable"),
        ('{"subbands": [0, 1], "subbands": [1, 0]}', "twice"),
    ],
)
def test_spoilt_or_ambiguous_text_is_refused(text, message, tmp_path):
    (path := tmp_path / "mine.txt").write_text(text)
    with pytest.raises(InputError, match=f"mine.txt: .*{message}"):
        read_pattern(path)


@pytest.mark.parametrize("subbands", [(0, 1, 2, 3), (0, 1, 0, 1)])
def test_a_doubtful_heading_holds_any_pattern_that_has_no_rival(subbands, tmp_path):
    (tmp_path / "p.csv").write_text(table("slot,PatternName,dbm", range(4), subbands, [23] * 4))
    assert read_pattern(tmp_path / "p.csv").subbands == subbands


def test_json_and_the_choice_of_a_column(tmp_path):
    (path := tmp_path / "p.json").write_text(to_json(design(13)))
    assert read_pattern(path, name="mcc") == design(13).to_pattern()
    path.write_text('{"name": "导频 α", "Pattern": [0, 3, 1, 4, 2], "other": [1, 0]}')
    assert read_pattern(path) == Pattern("导频 α", SUBBANDS)
    assert read_pattern(path, variable="other").subbands == (1, 0)
    (path := tmp_path / "p.csv").write_text("a,b\n0,1\n2,0\n1,2\n")
    assert read_pattern(path, variable="B").subbands == (1, 0, 2)


def save_matlab(path, version, variables):
    if version != "7.3":
        nested = {}
        for name, value in variables.items():
            struct, _, field = name.rpartition(".")
            (nested.setdefault(struct, {}) if struct else nested)[field] = value
        scipy.io.savemat(path, nested, do_compression=version == "7")
        return
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if scipy.sparse.issparse(value):
                group = file.create_group(name)
                group.update(data=value.data, ir=value.indices, jc=value.indptr)
                group.attrs["MATLAB_sparse"] = value.shape[0]
                continue
            text = isinstance(value, str)
            array = np.atleast_2d(np.array(list(value.encode()), np.uint16) if text else value)
            dataset = file.create_dataset(name.replace(".", "/"), data=array.T)
            dataset.attrs["MATLAB_class"] = np.bytes_("char" if text else "double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("version", ["5", "7", "7.3"])
def test_matlab_files(version, tmp_path):
    path = tmp_path / "p.mat"
    from_one = np.array(SUBBANDS) + 1.0
    for value in (from_one, from_one[:, None], MATRIX, scipy.sparse.csc_array(MATRIX * 1.0)):
        save_matlab(path, version, {"X": value, "k": 5.0, "note": "text"})
        assert read_pattern(path).subbands == SUBBANDS
    save_matlab(path, version, {"s.hops": from_one, "X": MATRIX.T})
    assert "count from 1" in read_pattern(path, variable="s.hops").notes[0]
    assert read_pattern(path, variable="X", transpose=True).subbands == SUBBANDS
    with pytest.raises(InputError, match="set variable"):
        read_pattern(path)
    with pytest.raises(InputError, match=r"Did you mean 's\.hops'"):
        read_pattern(path, variable="s.hop")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"p\.mat"):
        read_pattern(path, variable="X")


def test_numpy_files_are_never_unpickled(tmp_path):
    np.save(path := tmp_path / "p.npy", MATRIX)
    assert read_pattern(path).subbands == SUBBANDS
    np.save(path, np.array(SUBBANDS, dtype=object))
    with pytest.raises(InputError, match=r"p\.npy"):
        read_pattern(path)


@pytest.mark.parametrize("text", ["index\n0\n1\n2\n", "slot,row_id\n0,1\n1,2\n2,3\n"])
def test_an_index_is_not_taken_for_a_missing_pattern(text, tmp_path):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(InputError, match="only numbers the rows"):
        read_pattern(tmp_path / "p.csv")
