import io
import json
from dataclasses import dataclass, fields, is_dataclass

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexp2_cli.errors import Flexp2Error
from flexp2_cli.outputs.stored.hdf5 import file_image, read_model, read_peak_table, write_model
from flexp2_cli.outputs.stored.hdf5_fields import read_fields, write_fields
from tests.made_up_results import KINDS, made_up_model, made_up_study, named, with_sample_names


def assert_same(found, expected):
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    elif isinstance(expected, dict):
        assert found == json.loads(json.dumps(expected))
    else:
        assert found == expected


@pytest.fixture
def path(tmp_path):
    write_model(made_up_model(), tmp_path / "model.h5")
    return tmp_path / "model.h5"


@pytest.mark.parametrize("kinds", [KINDS, ()])
def test_a_model_is_read_as_it_was_written(tmp_path, kinds):
    model = with_sample_names(made_up_model(kinds=kinds), "Müller 葡萄酒")
    model = named(model, ["ethanol"], tmp_path) if kinds else model
    write_model(model, tmp_path / "m.h5")
    assert_same(read_model(tmp_path / "m.h5"), model)


def test_a_peak_table_is_read_as_it_was_written(tmp_path):
    table = made_up_study(tmp_path)
    (tmp_path / "peaks.h5").write_bytes(file_image(table))
    assert_same(read_peak_table(tmp_path / "peaks.h5"), table)


def test_the_documented_datasets_are_plain(path):
    with h5py.File(path) as file:
        assert set(file.attrs) == {"format", "format_version", "flexp2_version", "settings"}
        assert (file.attrs["format_version"], json.loads(file.attrs["settings"])["seed"]) == (1, 0)
        assert file["kinds"].asstr()[:].tolist() == list(KINDS)
        assert file["profiles"].shape == (5, file["scan_counts"][:].max(), 4)
        assert np.isnan(file["times"][-1, -1])
        assert set(file["inputs"]) == {"name", "size", "sha256", "path", "polarity"}
        assert file["diagnostics/poor_fit"].dtype == np.int16


def test_a_newer_format_asks_for_an_upgrade(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(Flexp2Error, match=r"format version 2.*Upgrade"):
        read_model(path)


def test_a_missing_or_misshapen_dataset_is_named(path):
    with h5py.File(path, "r+") as file:
        del file["areas"]
    with pytest.raises(Flexp2Error, match="lacks /areas"):
        read_model(path)
    with h5py.File(path, "r+") as file:
        file["areas"] = np.ones((2, 4))
    with pytest.raises(Flexp2Error, match="size of /areas"):
        read_model(path)


def test_a_dataset_that_claims_terabytes_is_called_damaged(path):
    with h5py.File(path, "r+") as file:
        del file["areas"]
        file.create_dataset("areas", (10**6, 10**6), float, chunks=True)
    with pytest.raises(Flexp2Error, match="claims more values"):
        read_model(path)


def test_one_kind_of_result_is_not_taken_for_the_other(path):
    with pytest.raises(Flexp2Error, match="format is not flexp2-peaks"):
        read_peak_table(path)


@pytest.mark.parametrize("dataset", ["areas", "profiles", "diagnostics/explained_variance"])
def test_a_changed_number_is_noticed(path, dataset):
    write_model(made_up_model(samples=20), path)
    with h5py.File(path) as file:
        numbers = file[dataset][()].tobytes()
    image = bytearray(path.read_bytes())
    image[image.index(numbers) + 5] ^= 1
    path.write_bytes(image)
    with pytest.raises(Flexp2Error, match="damaged"):
        read_model(path)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("whole") / "model.h5"
    write_model(made_up_model(samples=2), path)
    return path


@given(share=st.floats(0, 0.999))
def test_a_file_cut_anywhere_is_called_damaged(whole, share):
    image = whole.read_bytes()
    cut = whole.with_name("cut.h5")
    cut.write_bytes(image[: int(share * len(image))])
    with pytest.raises(Flexp2Error, match=r"cut\.h5 is damaged"):
        read_model(cut)


@dataclass(frozen=True)
class OldItem:
    name: str


@dataclass(frozen=True)
class Old:
    items: tuple[OldItem, ...]


@dataclass(frozen=True)
class NewItem(OldItem):
    weight: float = 2.0


@dataclass(frozen=True)
class New:
    items: tuple[NewItem, ...]
    extra: Old | None
    label: str = "none"


def test_fields_that_were_added_later_take_their_defaults():
    with h5py.File(io.BytesIO(), "w") as file:
        write_fields(file, Old((OldItem("a"),)))
        assert read_fields(file, New) == New((NewItem("a", 2.0),), None, "none")
