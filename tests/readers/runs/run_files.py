"""Small runs, and writers for each format that share no code with the readers."""

import base64
import struct
import zlib
from dataclasses import dataclass

import netCDF4
import numpy as np

from flexp2_cli.prepare.binning import bin_run
from flexp2_cli.readers.runs.discover import SampleFile
from flexp2_cli.readers.runs.load import read_run
from flexp2_cli.records.settings import BinSettings, ReadSettings


@dataclass
class Grid:
    times: np.ndarray  # seconds
    mz: np.ndarray
    counts: np.ndarray  # scans x m/z

    def scans(self):
        return [(self.mz[row != 0], row[row != 0]) for row in self.counts]


def grid(scans=12, mz=range(50, 58), seed=0, filled=0.7):
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 16000, (scans, len(mz))) * (rng.random((scans, len(mz))) < filled)
    return Grid(300 + 0.375 * np.arange(scans), np.array(mz, float), counts.astype(float))


def read(path, window=None, **settings):
    return read_run(SampleFile(path.stem, path), ReadSettings(**settings), window)


def assert_holds(run, expected):
    np.testing.assert_allclose(run.times, expected.times, rtol=1e-9)
    np.testing.assert_allclose(bin_run(run, expected.mz, BinSettings()), expected.counts, rtol=1e-6)
    np.testing.assert_allclose(run.intensities.sum(), expected.counts.sum(), rtol=1e-6)


def write_andi(path, times, scans, container="NETCDF3_CLASSIC", records=True, attributes=None, **changes):
    """A change is an array, (array, attributes), or None to leave the variable out."""
    sizes = np.array([len(masses) for masses, _ in scans], "i4")
    variables = {
        "scan_acquisition_time": np.array(times, float),
        "scan_index": (np.cumsum(sizes) - sizes).astype("i4"),
        "point_count": sizes,
        "mass_values": np.concatenate([masses for masses, _ in scans]).astype("f4"),
        "intensity_values": np.concatenate([counts for _, counts in scans]).astype("f4"),
    } | changes
    with netCDF4.Dataset(path, "w", format=container) as file:
        file.setncatts(attributes or {})
        for name, entry in variables.items():
            if entry is None:
                continue
            values, labels = entry if isinstance(entry, tuple) else (entry, {})
            is_point = name.endswith("_values")
            dimension = "point_number" if is_point else f"length_{len(values)}"
            if dimension not in file.dimensions:
                file.createDimension(dimension, None if is_point and records else len(values))
            labels = dict(labels)
            variable = file.createVariable(name, values.dtype, (dimension,), fill_value=labels.pop("_FillValue", None))
            variable.set_auto_maskandscale(False)
            variable.setncatts(labels)
            variable[:] = values
    return path


def andi_of(path, run, **options):
    return write_andi(path, run.times, run.scans(), **options)


def wide_rows(run, time="time_s", label="{:g}", seconds_per_unit=1):
    rows = [[time / seconds_per_unit, *row] for time, row in zip(run.times, run.counts, strict=True)]
    return [[time, *map(label.format, run.mz)], *rows]


def long_rows(run):
    rows = [[run.times[scan], run.mz[ion], run.counts[scan, ion]] for scan, ion in np.argwhere(run.counts)]
    return [["time (s)", "mz", "intensity"], *rows]


def transposed_rows(run, corner="m/z \\ time (s)"):
    return [[corner, *run.times], *([mz, *column] for mz, column in zip(run.mz, run.counts.T, strict=True))]


def table_text(rows, delimiter=",", number="{:.12g}".format):
    return "".join(delimiter.join(c if isinstance(c, str) else number(c) for c in row) + "\n" for row in rows)


def write_table(path, rows, **options):
    path.write_text(table_text(rows, **options), encoding="utf-8")
    return path


def write_mzml(path, times, scans, unit="second", levels=None, window=None, labels=None, pack=None):
    """`labels` names a term for each scan; `pack` turns values into compression terms and bytes."""

    def term(accession, name, value="", extra=""):
        return f'<cvParam cvRef="MS" accession="MS:{accession}" name="{name}" value="{value}" {extra}/>'

    def array(values, accession, name):
        values = np.asarray(values, "<f8")
        names, data = pack(values, name) if pack else ((), zlib.compress(values.tobytes()))
        data = base64.b64encode(data).decode()
        packing = "".join(term(1002312, one) for one in names) or '<referenceableParamGroupRef ref="packed"/>'
        terms = packing + term(accession, name)
        return f'<binaryDataArray encodedLength="{len(data)}">{terms}<binary>{data}</binary></binaryDataArray>'

    limits = ""
    if window:
        limits = term(1000501, "scan window lower limit", window[0]) + term(
            1000500, "scan window upper limit", window[1]
        )
        limits = f'<scanWindowList count="1"><scanWindow>{limits}</scanWindow></scanWindowList>'
    spectra = [
        f'<spectrum index="{i}" id="scan={i + 1}" defaultArrayLength="{len(masses)}">'
        + term(1000511, "ms level", levels[i] if levels else 1)
        + (term(1000582, labels[i]) if labels and labels[i] else "")
        + '<scanList count="1"><scan>'
        + term(1000016, "scan start time", float(time), f'unitCvRef="UO" unitName="{unit}"' if unit else "")
        + f'{limits}</scan></scanList><binaryDataArrayList count="2">'
        + array(masses, 1000514, "m/z array")
        + array(counts, 1000515, "intensity array")
        + "</binaryDataArrayList></spectrum>"
        for i, (time, (masses, counts)) in enumerate(zip(times, scans, strict=True))
    ]
    path.write_text(
        '<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">'
        '<referenceableParamGroupList count="1"><referenceableParamGroup id="packed">'
        + term(1000523, "64-bit float")
        + term(1000574, "zlib compression")
        + "</referenceableParamGroup></referenceableParamGroupList>"
        + f'<run id="r"><spectrumList count="{len(spectra)}">{"".join(spectra)}</spectrumList></run></mzML>'
    )
    return path


def write_mzxml(path, times, scans, attributes=None, packed=False):
    def scan(i, time, masses, counts):
        data = np.column_stack([masses, counts]).astype(">f4").tobytes()
        pairs = base64.b64encode(zlib.compress(data, 1) if packed else data).decode()
        packing = ' compressionType="zlib"' * packed
        return (
            f'<scan num="{i + 1}" msLevel="1" peaksCount="{len(masses)}" retentionTime="PT{time}S" '
            f'{attributes[i] if attributes else ""}><peaks precision="32" byteOrder="network" pairOrder="m/z-int"'
            f"{packing}>{pairs}</peaks></scan>"
        )

    body = "".join(scan(i, time, *points) for i, (time, points) in enumerate(zip(times, scans, strict=True)))
    path.write_text(
        '<?xml version="1.0"?>\n<mzXML xmlns="http://sashimi.sourceforge.net/schema_revision/mzXML_3.2">'
        f'<msRun scanCount="{len(times)}">{body}</msRun></mzXML>'
    )
    return path


def write_agilent(folder, run, name="DATA.MS"):
    """Whole counts below 16,384 only."""
    body = b""
    for time, (masses, counts) in zip(run.times, run.scans(), strict=True):
        pairs = np.column_stack([np.rint(masses * 20), counts])[::-1].astype(">u2").tobytes()
        body += struct.pack(">HI6xH4x", 14 + 2 * len(masses), round(time * 1000), len(masses)) + pairs + bytes(10)
    head = bytearray(512)
    head[:22] = b"\x01\x32\0\0\x11GC / MS Data File"
    struct.pack_into(">II", head, 0x104, (512 + len(body)) // 2 + 1, 257)
    struct.pack_into(">I", head, 0x116, len(run.times))
    struct.pack_into("<H", head, 0x142, len(run.times))
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(head + body)
    return folder


def write_masshunter(folder, times, scans, types=("<f8", "<f8"), profile=False, **fields):
    """`fields` gives a value for each scan in place of the usual one. With `profile`, each has a second spectrum."""
    record = {"ScanTime": "double", "MSLevel": "int", "ScanType": "int", "TIC": "double", "BasePeakMZ": "double"}
    record |= {"IonPolarity": "int", "SpectrumParamValues": "SpectrumParamsType"}
    spectrum = {"SpectrumFormatID": "short", "SpectrumOffset": "long", "ByteCount": "int", "PointCount": "int"}
    index, peaks = bytes(0x58) + struct.pack("<I", 0x60) + bytes(4), bytes(68)
    for k, (time, (masses, counts)) in enumerate(zip(times, scans, strict=True)):
        data = np.asarray(masses, types[0]).tobytes() + np.asarray(counts, types[1]).tobytes()
        usual = time / 60, 1, 1, sum(counts), masses[np.argmax(counts)] if len(masses) else 0, 0
        values = [fields[name][k] if name in fields else value for name, value in zip(record, usual, strict=False)]
        index += struct.pack("<diiddi", *values) + struct.pack("<hqii", 1, 68, 999, 5000) * profile
        index, peaks = index + struct.pack("<hqii", 2, len(peaks), len(data), len(masses)), peaks + data

    def kind(name, members):
        elements = "".join(f'<xs:element name="{member}" type="xs:{of}"/>' for member, of in members.items())
        return f'<xs:complexType name="{name}"><xs:sequence>{elements}</xs:sequence></xs:complexType>'

    kinds = kind("ScanRecordType", record) + kind("SpectrumParamsType", spectrum)
    (data := folder / "AcqData").mkdir(parents=True, exist_ok=True)
    (data / "MSScan.xsd").write_text(f'<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">{kinds}</xs:schema>')
    (data / "MSTS.xml").write_text(f"<TimeSegments><NumOfScans>{len(times)}</NumOfScans></TimeSegments>")
    (data / "MSScan.bin").write_bytes(index)
    (data / "MSPeak.bin").write_bytes(peaks)
    return folder
