"""Text that is not UTF-8 keeps its labels, or its encoding is asked for."""

import itertools

import pytest

LABELS = {
    "cp1251": "Новосибирск Кузнецов Самара Воронеж Лебедева Институт",
    "gbk": "重庆 杭州 中心实验室 刘洋 苏州大学 长沙",
    "shift_jis": "札幌 福岡 広島大学 山本 センター 井上",
    "euc_kr": "수원 연세대학교 최민수 기술원 전주 강원",
    "cp1252": "Malmö Besançon Nuñez Müller O’Neill µLab",
}


def text_of(labels):
    return "lab,value,u\n" + "".join(f"{name},10.{i},0.3\n" for i, name in enumerate(labels))


@pytest.mark.parametrize("encoding", LABELS)
def test_six_labels_show_their_encoding(read, encoding):
    labels = LABELS[encoding].split()
    data = read(text_of(labels).encode(encoding))
    assert list(data.labels) == labels and "not UTF-8" in data.notes[-1]


@pytest.mark.parametrize("encoding", LABELS)
def test_fewer_labels_are_right_or_are_asked_about(read, encoding):
    pools = (itertools.combinations(LABELS[encoding].split(), count) for count in (1, 2))
    for labels in itertools.chain(*pools):
        raw = text_of([*labels, "PTB"]).encode(encoding)
        try:
            data = read(raw)
        except ValueError as error:
            assert "encoding=" in str(error)
            data = read(raw, encoding=encoding)
        assert data.labels == (*labels, "PTB")


@pytest.mark.parametrize("labels", [["Иванов", "北京"], ["Métas", "PTB"]])
def test_one_stray_byte_spoils_nothing_else(read, labels):
    data = read(text_of(labels).encode() + b"Z\xfcrich,10.4,0.2\n")
    assert list(data.labels) == [*labels, "Zürich"] and "bytes in row 4" in data.notes[-1]


def test_a_wrong_encoding_is_refused(read):
    with pytest.raises(ValueError, match="not valid utf-8"):
        read(text_of(["Métas"]).encode("cp1252"), encoding="utf-8")
