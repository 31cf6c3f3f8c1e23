"""The simulator's signal, written as devices and programs write theirs."""

import functools
import json
import struct
import zipfile

import numpy as np

from replay.simulator import simulate


@functools.cache
def two_leads(fs, seconds=8):
    """Leads II and V5 in mV, to the microvolt."""
    return simulate(seconds, fs, seed=3).signal[:, [1, 10]].astype(float).round(3)


def one_lead(fs, seconds=8):
    return two_leads(fs, seconds)[:, 0]


def assert_reads(recording, signal, fs, atol=2e-3):
    assert recording.fs == fs
    np.testing.assert_allclose(recording.signal, np.reshape(signal, (len(signal), -1)), atol=atol)


APPLE_HEADERS = {
    "english": 'Name,Private Person\nDate of Birth,"2 Mar 1961"\nDate,2024-01-02 08:00:00\n'
    'Classification,Sinus Rhythm\nSymptoms,\nSoftware Version,1.90\nDevice,"Watch5,1"\n'
    "Sample Rate,512.5 hertz\n\n\nLead,Lead I\nUnit,µV\n\n",
    "french": 'Nom,Private Person\nDate de naissance,"2 mars 1961"\nDate,2024-01-02 08:00:00\n'
    'Classification,Rythme sinusal\nSymptômes,\nVersion,2\nAppareil,"Watch6,2"\n'
    "Fréquence d'échantillonnage,512,5\u00a0hertz\n\n\nDérivation,Dérivation I\nUnité,µV\n\n",
    "japanese": '名前,Private Person\n生年月日,"1961/03/02"\n記録日,2024-01-02 08:00:00\n'
    '分類,洞調律\n症状,\nソフトウェアバージョン,1.90\nデバイス,"Watch6,1"\n'
    "サンプルレート,512.5ヘルツ\n\n\nリード,リードI\n単位,µV\n\n",
}


def apple_text(language="english", gain=1):
    samples = "".join(f"{1000 * gain * value:.3f}\n" for value in one_lead(512.5))
    return APPLE_HEADERS[language] + (
        samples.replace(".", ",") if language == "french" else samples
    )


def opensignals_text(fs, sensors_by_device, lost=slice(0)):
    counts = np.round(one_lead(fs) / 3 * 1024 + 512)
    header, columns = {}, []
    for position, sensors in enumerate(sensors_by_device):
        labels = [f"A{number + 1}" for number in range(len(sensors))]
        header[f"00:00:00:00:00:0{position}"] = {
            "sensor": sensors,
            "column": ["nSeq", "I1", "I2", "O1", "O2", *labels],
            "label": labels,
            "position": position,
            "device": "bitalino_rev",
            "sampling rate": fs,
            "resolution": [4, 1, 1, 1, 1, *[10] * len(sensors)],
        }
        index = np.arange(len(counts))
        columns += [index % 16, *[0 * index] * 4]
        columns += [counts if "ECG" in name else 500 + index % 7 for name in sensors]
    rows = np.delete(np.column_stack(columns).astype(int), lost, axis=0)
    lines = ["".join(f"{value}\t" for value in row) for row in rows]
    return "\n".join(
        ["# OpenSignals Text File Format", f"# {json.dumps(header)}", "# EndOfHeader", *lines, ""]
    )


def chunk(tag, content):
    return struct.pack("<BIH", 4, len(content) + 2, tag) + content


def xdf_bytes(*streams):
    """Each stream is its name, type, nominal rate, labels, stamps and values in microvolts."""
    parts = [b"XDF:", chunk(1, b"<info><version>1.0</version></info>")]
    for number, (name, kind, fs, labels, stamps, values) in enumerate(streams, start=1):
        channels = "".join(
            f"<channel><label>{label}</label><unit>microvolts</unit></channel>" for label in labels
        )
        xml = (
            f"<info><name>{name}</name><type>{kind}</type><channel_count>{len(labels)}"
            f"</channel_count><nominal_srate>{fs}</nominal_srate><channel_format>float32"
            f"</channel_format><desc><channels>{channels}</channels></desc></info>"
        )
        parts.append(chunk(2, struct.pack("<I", number) + xml.encode()))
        rows = [
            struct.pack(f"<Bd{len(labels)}f", 8, stamp, *row)
            for stamp, row in zip(stamps, values, strict=True)
        ]
        for start in range(0, len(rows), 500):
            some = rows[start : start + 500]
            parts.append(chunk(3, struct.pack("<IBI", number, 4, len(some)) + b"".join(some)))
    return b"".join(parts)


def pulse(fs, seconds=8):
    return (1 + np.sin(np.arange(round(fs * seconds)) * 7 / fs)).round(3)


def muscle(fs, seconds=8):
    """Bursts of noise, which are as steep and as sparse as beats."""
    n = round(fs * seconds)
    envelope = 0.01 + 0.3 * (np.arange(n) % round(1.3 * fs) < 0.2 * fs)
    return (envelope * np.random.default_rng(1).normal(size=n)).round(4)


def rows(*columns, delimiter="\t"):
    return [delimiter.join(map(str, row)) for row in zip(*columns, strict=True)]


def write(path, *lines, encoding="utf-8", newline="\n"):
    """Each further argument is a line, or several."""
    text = "\n".join(line for each in lines for line in ([each] if isinstance(each, str) else each))
    path.write_text(f"{text}\n", encoding=encoding, newline=newline)
    return path


def assert_is_shaped(recording, signal, fs):
    """For counts, whose scale is not known."""
    assert (recording.fs, len(recording.signal)) == (fs, len(signal))
    np.testing.assert_array_equal(np.isnan(recording.signal[:, 0]), np.isnan(signal))
    known = np.isfinite(signal)
    assert np.corrcoef(recording.signal[known, 0], signal[known])[0, 1] > 0.999


def with_gap(signal, start, stop):
    return np.where(
        (np.arange(len(signal)) >= start) & (np.arange(len(signal)) < stop), np.nan, signal
    )


def write_xlsx(path, sheets):
    """`sheets` maps a name to rows of values, or to the XML of its rows."""

    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c><v>{value}</v></c>"

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", "<Types/>")
        archive.writestr(
            "_rels/.rels",
            f'<Relationships><Relationship Id="w" Type="{office}/officeDocument" '
            'Target="xl/workbook.xml"/></Relationships>',
        )
        listed = related = ""
        for i, (name, table) in enumerate(sheets.items()):
            listed += f'<sheet name="{name}" sheetId="{i + 1}" r:id="r{i}"/>'
            related += (
                f'<Relationship Id="r{i}" Type="{office}/worksheet" Target="worksheets/{i}.xml"/>'
            )
            if not isinstance(table, str):
                table = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in table)
            archive.writestr(
                f"xl/worksheets/{i}.xml", f"<worksheet><sheetData>{table}</sheetData></worksheet>"
            )
        archive.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>'
        )
        archive.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{related}</Relationships>")
    return path
